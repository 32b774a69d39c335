"""Plots, the report and the demo."""

import base64
import re
import sys
import warnings

import numpy as np
import pytest
from support import quick_fit

import bayesvol as bv
from bayesvol import cli


def test_plots_draw_the_fits_medians(fit_ii):
    lines = bv.plot.volatility(fit_ii).lines
    assert np.array_equal(lines[1].get_ydata(), fit_ii.volatility()["median", "NASDAQ"])
    ax = bv.plot.correlation(fit_ii)
    assert np.array_equal(ax.lines[0].get_ydata(), fit_ii.correlation()["median"])
    assert bv.plot.volatility(fit_ii, ax=ax) is ax


def test_the_report_is_self_contained_and_keeps_text_as_text(pair, tmp_path):
    y = pair.set_axis(["<script>x</script>", r"$\bad{$ 日経"], axis="columns")
    fits = {
        "<b>short</b>": quick_fit(bv.BivariateSV("IV"), y),
        "$a_$": quick_fit(bv.BivariateSV(), y),
    }
    with warnings.catch_warnings(action="ignore", category=bv.ReliabilityWarning):
        page = bv.report(fits, tmp_path / "r.html", title="<i>").read_text(encoding="utf-8")
    assert not re.search("<script|<b>short|<i>", page)
    assert "&lt;b&gt;short&lt;/b&gt; has not converged" in page
    assert all(link.startswith("data:") for link in re.findall('(?:src|href)="([^"]*)', page))
    pictures = [base64.b64decode(x).decode() for x in re.findall('base64,([^"]*)', page)]
    assert len(pictures) == 4
    assert "$a_$" in pictures[0]
    assert r"$\bad{$ 日経" in pictures[1]


def test_fits_to_different_data_are_reported_but_not_compared(pair, fit_ii, tmp_path):
    page = bv.report([fit_ii, quick_fit(fit_ii.model, 2 * pair)], tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert "The fits are not compared" in page
    assert page.count("<img") == 2


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
def test_the_demo_prints_a_comparison_of_six_models_and_writes_a_report(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(
        sys, "argv", ["bayesvol", "demo", "--draws=5", f"--output={tmp_path}/r.html"]
    )
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert stop.value.code == 0
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "±" in line]
    assert (sorted(rows), rows[-1]) == (["I", "II", "III", "IV", "V", "VI"], "I")
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 9


def test_the_command_reports_a_fault_in_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bayesvol", "demo", f"--output={tmp_path}/none/r.html"])
    with pytest.raises(SystemExit, match=r"^bayesvol: Cannot write .*folder does not exist\.$"):
        cli.main()

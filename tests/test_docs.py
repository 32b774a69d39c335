"""The examples in the README and the manual run, and so do the notebooks, in a quick mode."""

import inspect
import re
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import nbformat
import pytest

import bayesvol as bv
from bayesvol import registry
from bayesvol.cli import app
from bayesvol.fitting.facade import BayesianModel

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(path):
    if path.suffix == ".md":
        return re.findall("```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL)
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


@pytest.fixture
def quick(brief, monkeypatch, tmp_path):
    """Bundled data, and a handful of draws."""
    fit = BayesianModel.fit

    def short(self, y, **options):
        return fit(self, y, **options | {"draws": 20, "tune": 20, "chains": 2})

    short.__signature__ = inspect.signature(fit)
    monkeypatch.setattr(BayesianModel, "fit", short)
    monkeypatch.setitem(vars(bv), "sample", partial(bv.sample, draws=20, tune=20))
    monkeypatch.delenv("BAYESVOL_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_KNOWN", dict(registry._KNOWN))


@pytest.mark.filterwarnings(
    "ignore::bayesvol.ConvergenceWarning", "ignore::bayesvol.ReliabilityWarning"
)
@pytest.mark.parametrize(
    "path", [path for path in MANUAL + NOTEBOOKS if examples(path)], ids=lambda path: path.name
)
@pytest.mark.slow
def test_examples_run_with_few_draws(path, quick):
    scope = {}
    for code in examples(path):
        exec(code, scope)
    assert "bv" in scope


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_are_small_and_hold_their_output(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.outputs for cell in cells)
    assert "error" not in {output.output_type for cell in cells for output in cell.outputs}
    assert path.stat().st_size < 400_000


@pytest.mark.parametrize("path", MANUAL, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!http)([^)#]+)", path.read_text("utf-8"))
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_the_references_list_every_public_name_and_command():
    api, commands = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "command.md"))
    names = [*bv.__all__, *bv.classical.__all__, *bv.plot.__all__, *bv.datasets.__all__]
    assert [name for name in names if not re.search(rf"`(bv\.)?{name}\b", api)] == []
    verbs = [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [verb for verb in verbs if f"| `{verb}" not in commands] == []


@pytest.fixture(scope="module")
def conf():
    return runpy.run_path(str(ROOT / "docs" / "conf.py"))


def test_the_readme_puts_every_page_in_one_part_of_the_manual(conf):
    parts = conf["contents"]((ROOT / "README.md").read_text("utf-8"))
    assert list(parts) == ["Tutorials", "How-to guides", "Models", "Reference"]
    listed = [ROOT / path for pages in parts.values() for _, path in pages]
    assert sorted(listed) == sorted([*MANUAL[1:], *NOTEBOOKS, *ROOT.glob("docs/*.rst")])


def test_a_formula_becomes_mathml(conf):
    markup = re.sub(r"\s", "", conf["to_mathml"](r"\ln h_t < \frac{\omega}{2}"))
    assert "<msub><mi>h</mi><mi>t</mi></msub><mo>&lt;</mo>" in markup
    assert "<mfrac><mi>ω</mi><mn>2</mn></mfrac>" in markup


@pytest.mark.parametrize("latex", [r"\bar y_i", r"\hat{h}_t", r"\hat\sigma_t^2"])
def test_an_accented_letter_has_its_subscript_at_the_side(conf, latex):
    markup = conf["to_mathml"](latex)
    assert "<msub" in markup
    assert "<munder" not in markup


@pytest.mark.parametrize(
    ("latex", "equivalent"),
    [
        ("x_t' b", r"x_t^{\prime} b"),
        (r"1, \dots, N", r"1, \ldots, N"),
        (r"a + \dots + b", r"a + \cdots + b"),
        (r"\tfrac12 \big( h \big)", r"\tfrac{1}{2} \bigl( h \bigr)"),
        (r"a &= 1 \\[4pt] b &= 2", r"a &= 1 \\ b &= 2"),
    ],
)
def test_equivalent_formulas_give_the_same_mathml(conf, latex, equivalent):
    assert conf["to_mathml"](latex, display=True) == conf["to_mathml"](equivalent, display=True)


@pytest.mark.parametrize(
    "latex", [r"\omegga", "h_{t-1", "h_t}", r"\frac{1}", "h^", r"\left( h", r"\begin{aligned} h"]
)
def test_a_faulty_formula_is_refused(conf, latex):
    with pytest.raises(ValueError):
        conf["to_mathml"](latex, display=True)


def build_site(folder, page):
    """Build a site of one page, with the manual's settings and the options of `make docs`."""
    (folder / "README.md").write_text(f"# Title\n\n{page}\n", "utf-8")
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs", folder, folder / "site"]
    return subprocess.run(
        [sys.executable, "-m", "sphinx", *options], capture_output=True, text=True
    )


def test_the_site_shows_mathematics_and_loads_nothing_from_the_network(tmp_path):
    run = build_site(tmp_path, "The variance is $h_t$.\n\n$$\nh_t = \\omega\n$$")
    assert run.returncode == 0, run.stderr
    page = (tmp_path / "site" / "README.html").read_text("utf-8")
    assert page.count("</math>") == 2
    assert page.count('display="block"') == 1
    assert re.findall(r'<(?:script|link|img)\b[^>]*="(?:https?:)?//', page) == []


def test_a_faulty_formula_fails_the_build(tmp_path):
    run = build_site(tmp_path, r"The intercept is $\omegga$.")
    assert run.returncode != 0
    assert r"The formula \omegga cannot be converted to MathML" in run.stderr


def test_the_example_for_skfolio_gives_the_minimum_variance_weights():
    pytest.importorskip("skfolio")
    (code,) = re.findall("```py\n(.*?)```", (ROOT / "docs/many-series.md").read_text("utf-8"), re.S)
    *lines, last = code.splitlines()
    rates = bv.datasets.load("euro-rates")[["USD", "GBP", "JPY"]]
    exec("\n".join(lines), scope := {"bv": bv, "rates": rates})
    expected = bv.portfolio_weights(bv.forecast(bv.classical.dcc(rates.loc["2010":]), 1))
    assert eval(last, scope) == pytest.approx(expected.iloc[0].to_numpy(), abs=0.002)

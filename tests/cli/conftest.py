import re
import sys
import warnings

import pytest

import bayesvol as bv
from bayesvol import cli


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a line in a folder with prices.csv and pair.csv; gives status, output and errors."""
    monkeypatch.chdir(tmp_path)
    prices = bv.datasets.prices("sp500-nasdaq").loc["2017":]
    prices.to_csv("pair.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    prices.set_axis(["Close", "Volume"], axis="columns").iloc[::-1].to_csv("prices.csv")

    def command(line):
        monkeypatch.setattr(sys, "argv", ["bayesvol", *line.split()])
        with (
            pytest.raises(SystemExit) as stop,
            warnings.catch_warnings(action="always", category=bv.BayesvolWarning),
        ):
            cli.main()
        out, err = capsys.readouterr()
        err = re.sub("(?m)^Compiling .*\n", "", err)  # which depends on the tests that ran before
        code = stop.value.code
        return (1, out, f"{err}{code}\n") if isinstance(code, str) else (code, out, err)

    return command

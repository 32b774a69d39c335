"""SV, SV with leverage and t-GARCH, forecasting the S&P 500 a day ahead from 2007 to 2018.

    .venv/bin/python benchmarks/out_of_sample.py

It prints the figures of docs/forecasting.md, in about eight minutes on one core.
"""

import pandas as pd

import bayesvol as bv

MODELS = {"SV": bv.SV(), "SV with leverage": bv.SV(leverage=True), "t-GARCH": bv.GARCH(errors="t")}

if __name__ == "__main__":
    run = bv.backtest(MODELS, bv.datasets.load("sp500"), window=2000, start="2007", refit=250)
    with pd.option_context("display.width", 200, "display.max_columns", None):
        print(run, run.diebold_mariano("qlike"), run.windows.describe(), sep="\n\n")

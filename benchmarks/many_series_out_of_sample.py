"""Forecasts of the 30 Dow stocks' covariance. docs/many-series.md gives the method.

    BAYESVOL_DATA=FOLDER .venv/bin/python benchmarks/many_series_out_of_sample.py [MODEL ...]

It takes about five minutes on two cores.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from many_series import dow
from scipy import stats

import bayesvol as bv
from bayesvol.backend import parallel
from bayesvol.exceptions import collected
from bayesvol.inference.filtering.filtered import advanced
from bayesvol.inference.filtering.observer import Observer

FIRST, WINDOW, REFIT = "2012", 750, 252
DECAYS = 0.94, 0.97, 0.99
FITTERS = {
    "factor SV, 2 factors": partial(
        bv.FactorSV(2).fit, draws=1000, seed=1, cores=1, progress=False
    ),
    "DCC, GJR margins and t errors": bv.DCC(bv.GARCH(leverage=True), "t").estimate,
    "DCC": bv.classical.dcc,
    "composite DCC": partial(bv.classical.dcc, method="composite"),
    "composite DCC, TARCH margins and t errors": partial(
        bv.classical.dcc, margins=bv.GARCH(variance="tarch", errors="t"), method="composite"
    ),
    "EWMA, shrunk": partial(bv.classical.ewma, shrinkage=True),
    "EWMA, decay 0.99, shrunk": partial(bv.classical.ewma, decay=0.99, shrinkage=True),
}


class LeastVariance(Observer):
    """The weights of least variance under each date's forecast."""

    def __init__(self):
        self.weights = []

    def predicted(self, t, predictive, weights):
        holdings = np.linalg.solve(
            predictive.mean_covariance(weights), np.ones(len(predictive.mean))
        )
        self.weights.append(holdings / holdings.sum())


def window(name, y, start):
    """Each later date's log score, and the return of its portfolio."""
    later, observer = y.iloc[start : start + REFIT], LeastVariance()
    with collected():
        fit = FITTERS[name](y.iloc[start - WINDOW : start])
        state = advanced(fit.state(), type(fit.returns)(later), 20_000, 0, observer)
    print(name, later.index[0].date(), "converged:", fit.converged, *fit.problems, file=sys.stderr)
    returns = (later * np.array(observer.weights)).sum(axis="columns")
    return pd.DataFrame({"model": name, "log score": state.log_scores, "return": returns})


def ewma(decay, y, first):
    """Like `window`, for all the dates. It has normal errors and a mean of zero."""
    values, rows = y.to_numpy()[first - WINDOW :], []
    covariance = np.cov(values[:WINDOW].T)
    for row in values:
        holdings = np.linalg.solve(covariance, np.ones(row.size))
        score = stats.multivariate_normal(cov=covariance).logpdf(row)
        rows.append((f"EWMA, decay {decay}", score, row @ holdings / holdings.sum()))
        covariance = decay * covariance + (1 - decay) * np.outer(row, row)
    return pd.DataFrame(rows[WINDOW:], y.index[first:], ["model", "log score", "return"])


if __name__ == "__main__":
    y = dow()
    first = y.index.searchsorted(FIRST)
    names = sys.argv[1:] or FITTERS
    jobs = [(name, y, start) for name in names for start in range(first, len(y), REFIT)]
    simple = [ewma(decay, y, first) for decay in DECAYS]
    by_model = pd.concat([*parallel.run(window, jobs, None), *simple]).groupby("model", sort=False)
    table = pd.DataFrame(
        {"log score": by_model["log score"].sum(), "variance": by_model["return"].var()}
    )
    table.loc["equal weights", "variance"] = y.iloc[first:].mean(axis="columns").var()
    print(f"{len(y) - first} dates\n{table.round(3).to_string()}")

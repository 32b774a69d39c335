"""How `priors="daily"` was learnt, and its gain in log score with windows of 250 days.

    .venv/bin/python benchmarks/daily_priors.py learn
    .venv/bin/python benchmarks/daily_priors.py [development | test]

Both need BAYESVOL_DATA. The priors are learnt from the development markets, and from the Oxford-Man
indices up to 2012.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from league import DEVELOPMENT, TEST, indices, market
from scipy import stats

import bayesvol as bv

WINDOW = 250
MODELS = {"SV": bv.SV(), "SV, leverage, skewed t": bv.SV(leverage=True, errors="skew-t")}
OPTIONS = {"draws": 500, "chains": 2, "seed": 1, "cores": 1, "paths": 0, "progress": False}


def learn():
    """Print the distributions that best fit the posterior draws of all the series together.

    The five markets have as much weight as all the indices, among which there is no share or coin.
    """
    of_indices = [y.dropna() for _, y in indices()[0].loc[:"2012"].items() if y.count() > 1500]
    groups = [of_indices, [market(name)[0].iloc[-3000:] for name in DEVELOPMENT]]
    rows = []
    for group in groups:
        for y in group:
            for model in MODELS.values():
                rows += model.fit(y, **OPTIONS).points(1000 // len(group))
    draws = pd.DataFrame(rows).astype(float)
    print(f"{sum(map(len, groups))} series", draws.describe().round(3), sep="\n")
    for name in ("phi", "leverage"):
        alpha, beta, *_ = stats.beta.fit((draws[name].dropna() + 1) / 2, floc=0, fscale=1)
        print(f"({name} + 1) / 2 ~ Beta({alpha:.3g}, {beta:.3g})")
    for name in ("sigma", "skew"):
        logs = np.log(draws[name])
        print(f"{name} ~ LogNormal({logs.mean():.3g}, {logs.std():.3g})")


def log_score(model, y):
    """Return the log score of the last 2,000 days, with a refit every `WINDOW` days."""
    total = 0.0
    for start in range(len(y) - 2000, len(y), WINDOW):
        fit = model.fit(y.iloc[start - WINDOW : start], **OPTIONS)
        total += fit.update(y.iloc[start : start + WINDOW], particles=5000).log_scores.sum()
    return total


def compare(names):
    rows = {}
    for name in names:
        y = market(name)[0]
        rows[name] = {
            title: log_score(replace(model, priors="daily"), y) - log_score(model, y)
            for title, model in MODELS.items()
        }
    table = pd.DataFrame(rows).T
    print("The gain in log score", table.round(1), table.mean().round(1), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task = sys.argv[1] if len(sys.argv) > 1 else "test"
    if task == "learn":
        learn()
    else:
        compare({"development": DEVELOPMENT, "test": TEST}[task])

"""Classical fits of the GARCH family, in turns with arch's. Both find robust standard errors.

    .venv/bin/python benchmarks/classical.py

It prints the tables of docs/benchmarks.md, in about two minutes.
"""

import time
import warnings

import numpy as np
import peers

import bayesvol as bv

TURNS = 7
SERIES = [bv.datasets.load("sp500"), bv.datasets.load("dem-gbp")]


def seconds(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def ratio(y, recursion, errors):
    """The median over the turns of arch's time over ours."""

    def ours():
        return bv.classical.garch(y, **peers.options_of(recursion, errors)).std_errors()

    def theirs():
        return peers.arch_fit(y, recursion, errors).std_err

    ours(), theirs()
    return np.median([seconds(theirs) / seconds(ours) for _ in range(TURNS)])


def short_and_long():
    """The median ratio over ten evenly spaced windows of the S&P 500, by their length."""
    y = SERIES[0]
    print("\n| returns | garch, normal | gjr, t |\n|---|---|---|")
    for size in (250, 500, 1000, 5000):
        windows = [y.iloc[t : t + size] for t in np.linspace(0, len(y) - size, 10).astype(int)]
        models = ("garch", "normal"), ("gjr", "t")
        cells = [f"{np.median([ratio(x, *model) for x in windows]):.2f}" for model in models]
        print(f"| {size} | {' | '.join(cells)} |", flush=True)


def daily_refit():
    """A one-day backtest of GARCH over 1,000 days, with a daily refit to the last 1,000."""
    y = SERIES[0].iloc[-2000:]

    def ours():
        bv.backtest(bv.classical.garch, y, window=1000, refit=1, progress=False)

    def theirs():
        for t in range(1000):
            peers.arch_fit(y.to_numpy()[t : t + 1000], "garch", "normal").forecast(horizon=1)

    times = seconds(ours), seconds(theirs)
    print(
        f"\nDaily refit: {times[0]:.1f} s; arch {times[1]:.1f} s; ratio {times[1] / times[0]:.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bv.BayesvolWarning)
    print(f"| recursion | {' | '.join(peers.LAWS)} |\n{'|---' * (1 + len(peers.LAWS))}|")
    for recursion in peers.RECURSIONS:
        cells = [
            "; ".join(f"{ratio(y, recursion, errors):.2f}" for y in SERIES) for errors in peers.LAWS
        ]
        print(f"| {recursion} | {' | '.join(cells)} |", flush=True)
    short_and_long()
    daily_refit()

"""The league table: forecasts of the default pool, its members, arch's models and log-HAR.

    .venv/bin/python benchmarks/league.py [development | test | indices | NAME ...] [--keep FOLDER]

It prints the tables of docs/choosing.md, and needs BAYESVOL_DATA. The pool was chosen on the
development markets, and on the Oxford-Man indices up to 2012.

The forecasts are those of `bv.backtest`. To save time, one fit serves all the horizons, and
multi-step forecasts are made from every fifth origin.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from common import paper_data
from scipy import special, stats

import bayesvol as bv
from bayesvol.data.continuation import continuation
from bayesvol.families.historical.model import Historical
from bayesvol.forecasting.simulation import run_forward
from bayesvol.inference.filtering.filtered import advanced
from bayesvol.inference.filtering.observer import Observer
from bayesvol.model.predictive import systematic_resample
from bayesvol.portfolio.empirical import Empirical

DEVELOPMENT = ["spy", "dax", "nikkei", "apple", "bitcoin"]
TEST = ["nasdaq100", "hang_seng", "shanghai", "sensex", "nvidia"]
WINDOW = 2000
HORIZONS = (1, 5, 22)
SPACING = 5  # between the origins of multi-step forecasts
TAIL = 0.01
PATHS = 2000
OF_ARCH = ["gjr", "tarch", "egarch", "aparch"]
POOL = bv.Pool.default(realized=True)
# These read only the close. They are fitted by maximum likelihood, to the ten markets.
CLASSICAL = {
    "IGARCH": bv.GARCH(variance="igarch", errors="skew-t"),
    "MF2-GARCH": bv.GARCH(variance="mf2", errors="skew-t"),
    "MS-GJR": bv.MSGARCH(leverage=True, errors="skew-t", shared=["nu", "skew"]),
    "HS": Historical(window=250),
    "FHS": Historical(window=None, filter_model=bv.GARCH(leverage=True)),
}


def market(name):
    """Return the returns in percent, and the default measure from the daily bars."""
    bars = bv.read_bars(paper_data(f"ohlc/{name}.csv"))
    y = bv.returns(bars["close"], percent=True, suspect="keep")
    return y, bv.realized_variance(bars, percent=True, suspect="keep").reindex(y.index)


def indices():
    """Return the Oxford-Man returns and realized variances, which leave out the night."""
    files = (paper_data(f"oxfordman_{kind}.csv") for kind in ("returns", "rv"))
    return [pd.read_csv(file, index_col=0, parse_dates=True) for file in files]


def design(name):
    """Return a series, its measure, the first position forecast, the refit interval and options.

    There are 31 indices, so each has one fit, with fewer draws, for its last 1,000 days.
    """
    if not name.startswith("index "):
        y, x = market(name)
        return y, x, max(len(y) - 2000, WINDOW), 500, {}, 20_000
    y, x = (table[name.removeprefix("index ")] for table in indices())
    y = y.dropna()
    return y, x.reindex(y.index), len(y) - 1000, 1000, {"draws": 500, "chains": 2}, 5000


class Recorder(Observer):
    """Collects the pool's forecasts, and its members' one-step log scores and variances."""

    def __init__(self, y):
        self.y = y
        self.rows = {name: [] for name in ("pool", *POOL.members)}

    def before(self, t, step, weights):
        self.ahead = {}
        if t % SPACING == 0:
            rng = np.random.default_rng(t)
            start = step.take(systematic_resample(weights, PATHS, 0.5))
            paths = run_forward(start, np.empty((0, max(HORIZONS))), rng)
            sums = np.cumsum([x.scale[0] ** 2 for x in paths.predictives], axis=0)
            self.ahead = {k: (sums[k - 1], start.members) for k in HORIZONS[1:]}

    def predicted(self, t, predictive, weights):
        logs = predictive.log_density(self.y[t : t + 1])
        members = predictive.shape[0]
        for i, name in enumerate(self.rows, -1):
            own = weights * ((members == i) | (i < 0))
            row = {"log_score": special.logsumexp(logs, b=own / own.sum())}
            row[1] = np.average(predictive.scale[0] ** 2, weights=own)
            row |= {k: x[(of == i) | (i < 0)].mean() for k, (x, of) in self.ahead.items()}
            if i < 0:
                tail = predictive.mixture(0, weights).thinned(500).tail(TAIL)
                row["VaR"], row["ES"] = np.negative(tail)
            self.rows[name].append(row)


def by_pool(y, x, size, options, particles):
    fit = POOL.fit(y[:size], realized=x[:size], seed=1, cores=1, progress=False, **options)
    new = continuation(fit.returns, y[size:], realized=x[size:])
    recorder = Recorder(new.values[:, 0])
    advanced(fit.state(), new, particles, 0, recorder)
    tables = {name: pd.DataFrame(rows) for name, rows in recorder.rows.items()}
    tables["pool"]["converged"] = fit.converged
    # The measure's level differs from the returns' variance, which the pool forecasts.
    ratio = x[:size].mean() / y[:size].var()
    tables["pool, rescaled"] = ratio * tables["pool"][list(HORIZONS)]
    return tables


class OneModel(Observer):
    """Collects the forecasts of a classical fit."""

    def __init__(self, y):
        self.y = y
        self.rows = []

    def before(self, t, step, weights):
        self.ahead = {}
        if t % SPACING == 0:
            start = step.take(np.zeros(PATHS, int))
            paths = run_forward(start, np.empty((0, max(HORIZONS))), np.random.default_rng(t))
            sums = np.cumsum([x.variance.mean() for x in paths.predictives])
            self.ahead = {k: sums[k - 1] for k in HORIZONS[1:]}

    def predicted(self, t, predictive, weights):
        row = {"log_score": predictive.log_density(self.y[t : t + 1]).item()}
        outcomes = predictive.outcomes()
        returns = predictive.mixture(0, weights) if outcomes is None else Empirical(outcomes[0])
        row["VaR"], row["ES"] = np.negative(returns.tail(TAIL))
        self.rows.append(row | {1: predictive.variance.item()} | self.ahead)


def by_classical(y, size, model):
    fit = model.estimate(y[:size])
    new = continuation(fit.returns, y[size:])
    recorder = OneModel(new.values[:, 0])
    advanced(fit.state(), new, 1, 0, recorder)
    return pd.DataFrame(recorder.rows).assign(converged=fit.converged)


def by_arch(y, size, recursion):
    """arch's estimates stay fixed until the next refit."""
    params = peers.arch_fit(y[:size], recursion, "skew-t").params
    model = peers.arch_model(y, recursion, "skew-t")
    fixed = model.fix(params)
    shape = params.to_numpy()[-2:]
    mean = params.iloc[0]
    sd = fixed.conditional_volatility[size:]
    distribution = model.distribution
    rng = np.random.default_rng(0)
    errors = distribution.ppf(rng.random(100_000), shape)
    ahead = fixed.forecast(
        horizon=max(HORIZONS),
        start=size - 1,
        method="analytic" if recursion == "gjr" else "simulation",
        simulations=300,
        rng=lambda size: rng.choice(errors, size),
    )
    sums = ahead.variance.to_numpy().cumsum(axis=1)[:-1]
    quantile = distribution.ppf(TAIL, shape)
    columns = {
        "log_score": distribution.loglikelihood(shape, y[size:] - mean, sd**2, individual=True),
        "VaR": -(mean + sd * quantile),
        "ES": -(mean + sd * distribution.partial_moment(1, quantile, shape) / TAIL),
    }
    return pd.DataFrame(columns | {k: sums[:, k - 1] for k in HORIZONS})


def by_log_har(x, size):
    """A regression for each horizon, of the log of the summed measure on the logs of its means."""
    x = x.where(x > 0).ffill().reset_index(drop=True)
    means = [np.log(x.rolling(k).mean().shift()) for k in HORIZONS]
    terms = np.column_stack([np.ones(len(x)), *means])
    columns = {}
    for k in HORIZONS:
        target = np.log(x[:size].rolling(k).sum().shift(1 - k)).to_numpy()
        known = np.isfinite(target + terms[:size].sum(axis=1))
        fitted = terms @ np.linalg.lstsq(terms[:size][known], target[known])[0]
        columns[k] = np.exp(fitted[size:] + np.var((target - fitted[:size])[known]) / 2)
    return pd.DataFrame(columns)


def scores(forecasts, y, x):
    """Return one model's log score, QLIKE by horizon, and the results of its 99% VaR and ES."""
    row = {}
    for k in HORIZONS:
        sums = x.rolling(k).sum().shift(1 - k).to_numpy()
        ratios = (np.where(sums > 0, sums, np.nan) / forecasts[k].to_numpy())[
            :: SPACING if k > 1 else 1
        ]
        row[f"QLIKE {k}"] = np.nanmean(ratios - np.log(ratios) - 1)
    row["level"] = np.nanmean(x.to_numpy() / forecasts[1].to_numpy())
    if "log_score" in forecasts:
        row["log score"] = forecasts["log_score"].sum()
    if "VaR" in forecasts:
        var = forecasts["VaR"].to_numpy()
        es = forecasts["ES"].to_numpy()
        excess = np.maximum(-y.to_numpy() - var, 0)
        row["exceedances"] = int(np.sum(excess > 0))
        row["binomial p"] = stats.binomtest(row["exceedances"], len(y), TAIL).pvalue
        row["FZ0"] = np.mean((excess / TAIL + var) / es + np.log(es) - 1)
    if "converged" in forecasts:
        row["converged"] = forecasts["converged"].mean()
    return {name: float(value) for name, value in row.items()}


def results_of(name, folder):
    """Return the scores of every model on one series, reusing any that `folder` keeps."""
    file = folder and folder / f"{name}.json"
    kept = json.loads(file.read_text()) if file and file.exists() else {}
    wanted = [] if name.startswith("index ") else [k for k in CLASSICAL if k not in kept]
    warnings.simplefilter("ignore")
    y, x, first, refit, options, particles = design(name)
    windows = []
    for start in range(first, len(y), refit):
        rows = slice(max(start - WINDOW, 0), start + refit)
        size = start - rows.start
        tables = {}
        if not kept:
            tables = by_pool(y.iloc[rows], x.iloc[rows], size, options, particles)
            tables |= {f"arch {k}": by_arch(y.to_numpy()[rows], size, k) for k in OF_ARCH}
            tables["log-HAR"] = by_log_har(x.iloc[rows], size)
        windows.append(tables | {k: by_classical(y.iloc[rows], size, CLASSICAL[k]) for k in wanted})
    joined = {model: pd.concat([tables[model] for tables in windows]) for model in windows[0]}
    results = kept | {model: scores(table, y[first:], x[first:]) for model, table in joined.items()}
    if file:
        file.write_text(json.dumps(results))
    return results


def show(group, results):
    """Print each series' results for the pool, and each model's means over the series."""
    table = pd.concat({name: pd.DataFrame(rows).T for name, rows in results.items()})
    log_scores = table["log score"].unstack()
    best = log_scores.filter(like="arch").max(axis="columns")
    table["lead"] = log_scores.sub(best, axis="index").stack()
    table["VaR passes"] = (table["binomial p"] >= 0.05).where(table["binomial p"].notna())
    pool = table.xs("pool", level=1).assign(arch=best)
    pool = pool.join(table.xs("log-HAR", level=1).filter(like="QLIKE").add_prefix("log-HAR "))
    means = table.astype(float).groupby(level=1, sort=False).mean().drop(columns="log score")
    print(group, pool.round(3).to_string(), means.round(3).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", default=["development", "test", "indices"])
    parser.add_argument("--keep", type=Path, help="a folder that keeps each finished series")
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    if given.keep:
        given.keep.mkdir(parents=True, exist_ok=True)
    groups = {"development": DEVELOPMENT, "test": TEST}
    groups["indices"] = [f"index {name}" for name in indices()[0]]
    with ProcessPoolExecutor(given.cores, get_context("spawn")) as executor:
        for group in given.groups:
            names = groups.get(group, [group])
            results = executor.map(results_of, names, [given.keep] * len(names))
            show(group, dict(zip(names, results, strict=True)))

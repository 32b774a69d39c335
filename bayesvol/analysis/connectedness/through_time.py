"""Connectedness by date: from a stochastic covariance, or from least squares in rolling windows."""

from collections.abc import Sequence

import numpy as np

from bayesvol import budgets
from bayesvol.analysis.connectedness import least_squares
from bayesvol.analysis.connectedness.shares import Decomposition, bias_corrected, measures
from bayesvol.analysis.connectedness.systems import Systems, bounds
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR
from bayesvol.data.returns import Returns
from bayesvol.model.abilities import AutoregressiveMean
from bayesvol.params.values import Values

type Paths = dict[str, Floats]
"""Each measure's estimate and any lower and upper bound, as (statistic, date, element)."""

_JOB_VALUES = 4_000_000  # in the tables of one job
_WINDOWS_PER_JOB = 50


def from_paths(
    systems: Systems,
    data: Returns,
    decomposition: Decomposition,
    wanted: Sequence[str],
    prob: float,
    executor: parallel.Executor,
) -> Paths:
    """Return the posterior mean and interval on each date after the first lags.

    Each date's covariance is held for the whole horizon.
    """
    stride = -(-len(systems.points) // budgets.DRAWS_THROUGH_TIME)
    points = systems.points[::stride]
    responses = systems.centre.among(slice(None, None, stride)).moving_average(
        decomposition.horizon
    )
    size = max(1, _JOB_VALUES // (len(points) * len(data.names) ** 2))
    shared = systems.family, points, responses, decomposition, wanted, prob
    firsts = range(systems.family.mean.order, len(data), size)
    return _joined(
        parallel.run(_on_dates, [(*shared, slice(t, t + size)) for t in firsts], executor)
    )


def in_windows(
    mean: VAR,
    data: Returns,
    window: int,
    decomposition: Decomposition,
    wanted: Sequence[str],
    prob: float | None,
    seed: int,
    executor: parallel.Executor,
    progress: bool,
) -> Paths:
    """Return the estimate in each window, with a bootstrap interval unless `prob` is None."""
    estimates = measures(
        decomposition.tables(least_squares.rolling(mean, data.values, data.x, window))
    )
    if prob is None:
        return {name: estimates[name][None] for name in wanted}
    count = len(data) - window + 1
    jobs = []
    for first in range(0, count, _WINDOWS_PER_JOB):
        own = {name: estimates[name][first : first + _WINDOWS_PER_JOB] for name in wanted}
        rows = slice(first, first + _WINDOWS_PER_JOB + window - 1)
        jobs.append(
            (mean, data.values[rows], data.x[:, rows], decomposition, own, prob, [seed, first])
        )
    with parallel.one_blas_thread:
        label = "Bootstrapping each window" if progress else None
        return _joined(parallel.run(_bootstrapped, jobs, executor, label))


def _on_dates(
    family: AutoregressiveMean,
    points: Sequence[Values],
    responses: Floats,
    decomposition: Decomposition,
    wanted: Sequence[str],
    prob: float,
    at: slice,
) -> Paths:
    pairs = zip(responses, points, strict=True)
    tables = [decomposition.of(own, family.shock_covariances(p, at)) for own, p in pairs]
    draws = measures(np.array(tables))
    return {
        name: np.array([draws[name].mean(axis=0), *bounds(draws[name], prob)]) for name in wanted
    }


def _bootstrapped(
    mean: VAR,
    y: Floats,
    x: Floats,
    decomposition: Decomposition,
    estimates: dict[str, Floats],
    prob: float,
    seed: Sequence[int],
) -> Paths:
    rng = np.random.default_rng(seed)
    paths = {name: np.array([values] * 3) for name, values in estimates.items()}
    first = next(iter(estimates.values()))
    window = len(y) - len(first) + 1
    inflation = least_squares.inflation(mean, y[:window], x)
    for t in np.flatnonzero(np.isfinite(first[:, 0])):
        parallel.stop_if_cancelled()
        sample = y[t : t + window], x[:, t : t + window]
        systems = least_squares.bootstrap(mean, *sample, budgets.WINDOW_BOOTSTRAP_SAMPLES, rng)
        replications = measures(decomposition.tables(systems))
        for name, path in paths.items():
            draws = bias_corrected(name, path[0, t], replications[name], inflation)
            path[1:, t] = bounds(draws, prob)
    return paths


def _joined(parts: list[Paths]) -> Paths:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}

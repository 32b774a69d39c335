"""Connectedness by date: from a stochastic covariance, or from least squares in rolling windows."""

from typing import NamedTuple, cast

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


class Request(NamedTuple):
    """The measures that are wanted on each date.

    Attributes
    ----------
    prob
        The probability within the intervals. For rolling windows, None omits the intervals.
    """

    decomposition: Decomposition
    wanted: tuple[str, ...]
    prob: float | None


def from_paths(systems: Systems, request: Request, executor: parallel.Executor) -> Paths:
    """Return the posterior mean and interval on each date after the first lags.

    Each date's covariance is held for the whole horizon.
    """
    thinned = slice(None, None, -(-len(systems.points) // budgets.DRAWS_THROUGH_TIME))
    points = systems.points[thinned]
    responses = systems.centre.among(thinned).moving_average(request.decomposition.horizon)
    size = max(1, _JOB_VALUES // (len(points) * len(systems.names) ** 2))
    firsts = range(systems.family.mean.order, len(cast(Returns, systems.data)), size)
    jobs = [(systems.family, points, responses, request, slice(t, t + size)) for t in firsts]
    return _joined(parallel.run(_on_dates, jobs, executor))


def in_windows(
    systems: Systems, window: int, request: Request, executor: parallel.Executor, progress: bool
) -> Paths:
    """Return the estimate in each window, with any bootstrap interval."""
    mean = systems.family.mean
    data = cast(Returns, systems.data)
    fits = least_squares.rolling(mean, data.values, data.x, window)
    estimates = measures(request.decomposition.tables(fits))
    if request.prob is None:
        return {name: estimates[name][None] for name in request.wanted}
    jobs = []
    for first in range(0, len(data) - window + 1, _WINDOWS_PER_JOB):
        own = {name: estimates[name][first : first + _WINDOWS_PER_JOB] for name in request.wanted}
        rows = slice(first, first + _WINDOWS_PER_JOB + window - 1)
        jobs.append((mean, data.values[rows], data.x[:, rows], request, own, [systems.seed, first]))
    with parallel.one_blas_thread:
        label = "Bootstrapping each window" if progress else None
        return _joined(parallel.run(_bootstrapped, jobs, executor, label))


def _on_dates(
    family: AutoregressiveMean, points: list[Values], responses: Floats, request: Request, at: slice
) -> Paths:
    pairs = zip(responses, points, strict=True)
    tables = [request.decomposition.of(own, family.shock_covariances(p, at)) for own, p in pairs]
    draws = measures(np.array(tables))
    return {
        name: np.array([draws[name].mean(axis=0), *bounds(draws[name], cast(float, request.prob))])
        for name in request.wanted
    }


def _bootstrapped(
    mean: VAR, y: Floats, x: Floats, request: Request, estimates: dict[str, Floats], seed: list[int]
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
        replications = measures(request.decomposition.tables(systems))
        for name, path in paths.items():
            draws = bias_corrected(name, path[0, t], replications[name], inflation)
            path[1:, t] = bounds(draws, cast(float, request.prob))
    return paths


def _joined(parts: list[Paths]) -> Paths:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}

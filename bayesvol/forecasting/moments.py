"""The mean and variance of each future return: in closed form as far as the model has one.

A simulated variance is a poor guide to the true one. Under a persistent GARCH, most of the mean
square lies on paths so rare that ten thousand hold none.
"""

from dataclasses import dataclass

import numpy as np

from bayesvol.forecasting.filtered import Filtered
from bayesvol.forecasting.simulation import Simulation
from bayesvol.kernels.jit import Floats


@dataclass(frozen=True)
class Moments:
    """Each is (date, series). `error` is the Monte Carlo error of the variance."""

    mean: Floats
    variance: Floats
    error: Floats


def moments(state: Filtered, x: Floats, found: Simulation, seed: int) -> Moments:
    """Over the dates of `x`. The paths in `found` supply whatever has no closed form.

    A return's variance is the mean variance of its own shock, plus the variance of its
    conditional mean.
    """
    weights, ancestry = state._weights, state._ancestry(np.arange(state._weights.size))
    # A particle with no weight may have no valid state either.
    alive = weights > 0
    expectations = state._step.take(np.arange(weights.size)).expectations(
        x, np.random.default_rng(seed)
    )
    rows = []
    with np.errstate(all="ignore"):
        for predictive, exact in zip(found.predictives, expectations, strict=True):
            known, simulated = (
                np.zeros((len(predictive.mean), weights.size)),
                np.zeros(predictive.mean.shape),
            )
            if exact.mean is None:
                mean = predictive.mean.mean(axis=1)
            else:
                mean = exact.mean[:, alive] @ weights[alive]
            if exact.shock_variance is None:
                simulated += predictive.variance
            else:
                known += exact.shock_variance
            if exact.mean is None or exact.mean_variance is None:
                simulated += (predictive.mean - mean[:, None]) ** 2
            else:
                known += exact.mean_variance + (exact.mean - mean[:, None]) ** 2
            known[:, ~alive] = 0
            parts = known @ weights, simulated.mean(axis=1)
            of_draws = weights * (known - parts[0][:, None])
            of_paths = (simulated - parts[1][:, None]) / simulated.shape[1]
            error = np.add(
                [ancestry.error(row) for row in of_draws],
                [found.ancestry.error(row) for row in of_paths],
            )
            rows.append((mean, parts[0] + parts[1], error))
    return Moments(*map(np.array, zip(*rows, strict=True)))


def correlations(found: Simulation) -> Floats:
    """Of each future date's returns, as (date, series, series), from the paths."""
    if found.returns.shape[1] == 1:
        return np.ones((len(found.returns), 1, 1))
    with np.errstate(all="ignore"):
        matrices = found.covariances + [np.cov(each.mean, ddof=0) for each in found.predictives]
        sd = np.sqrt(np.einsum("tii->ti", matrices))
        return matrices / sd[:, :, None] / sd[:, None]

"""The predictive mean and variance of future returns, in closed form where the model has one.

A simulated variance is a poor estimate of the true one. Under a persistent GARCH model, most of the
second moment comes from paths so rare that a sample of ten thousand contains none.
"""

from dataclasses import dataclass

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.forecasting.simulation import Simulation
from bayesvol.inference.filtering.filtered import Filtered, cloud_of

_MOST_OVER_MEDIAN = 2.0


@dataclass(frozen=True)
class ForecastMoments:
    """The predictive moments of the returns, each as a (step, series) array.

    Attributes
    ----------
    error
        The Monte Carlo error of the variance.
    median
        The median over the draws of the expected variance or, where that has no closed form, the
        median over the paths of the conditional variance.
    caveat
        The reason why the variance misrepresents the size of the returns; empty if it does not.
    """

    mean: Floats
    variance: Floats
    error: Floats
    median: Floats
    caveat: str


def moments(state: Filtered, x: Floats, found: Simulation, seed: int) -> ForecastMoments:
    """Return the predictive moments at each step of `x`.

    The simulated paths in `found` supply any term that has no closed form. A return's variance is
    the expected variance of its own shock, plus the variance of its conditional mean.
    """
    cloud = cloud_of(state)
    weights = cloud.weights
    particles = np.arange(weights.size)
    ancestry = cloud.ancestry(particles)
    # A particle with no weight may have no valid state either.
    alive = weights > 0
    is_sampled = cloud.draws > 1 or cloud.step.latent  # a classical pool's members are not a sample
    expectations = cloud.step.take(particles).expectations(x, np.random.default_rng(seed))
    rows = []
    with np.errstate(all="ignore"):
        for predictive, exact in zip(found.predictives, expectations, strict=True):
            analytic = np.zeros((len(predictive.mean), weights.size))
            simulated = np.zeros(predictive.mean.shape)
            if exact.mean is None:
                mean = predictive.mean.mean(axis=1)
            else:
                mean = exact.mean[:, alive] @ weights[alive]
            if exact.shock_variance is None:
                simulated += predictive.variance
            else:
                analytic += exact.shock_variance
            if exact.mean is None or exact.mean_variance is None:
                simulated += (predictive.mean - mean[:, None]) ** 2
            else:
                analytic += exact.mean_variance + (exact.mean - mean[:, None]) ** 2
            analytic[:, ~alive] = 0
            parts = analytic @ weights, simulated.mean(axis=1)
            draw_influences = is_sampled * weights * (analytic - parts[0][:, None])
            path_influences = (simulated - parts[1][:, None]) / simulated.shape[1]
            error = np.add(
                [ancestry.error(row) for row in draw_influences],
                [found.ancestry.error(row) for row in path_influences],
            )
            if exact.shock_variance is None or exact.mean_variance is None:
                median = np.median(predictive.variance, axis=1)
            else:
                draw_variances = exact.shock_variance + exact.mean_variance
                median = np.array([_median(row[alive], weights[alive]) for row in draw_variances])
            rows.append((mean, parts[0] + parts[1], error, median))
    means, variances, errors, medians = map(np.array, zip(*rows, strict=True))
    is_infinite = (cloud.step.has_infinite_variance() & alive).any(axis=1)
    if is_infinite.any() and len(variances) > 1:
        variances[1:] = np.where(is_infinite, np.inf, variances[1:])
        errors[1:] = np.where(is_infinite, np.nan, errors[1:])
        caveat = (
            f"Beyond one step the predictive variance of {state.title} is infinite, because its "
            "errors have heavy tails, which it amplifies. Quantiles and VaR are finite. Use "
            "median_variance."
        )
    else:
        caveat = _explosive_draws_warning(state, variances, medians)
    return ForecastMoments(means, variances, errors, medians, caveat)


def _median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _explosive_draws_warning(state: Filtered, variances: Floats, medians: Floats) -> str:
    """Return a warning if draws without weak stationarity lift the mean far above the median."""
    with np.errstate(all="ignore"):
        ratios = np.where(np.isfinite(variances), variances / medians, 1.0).max(axis=1)
    cloud = cloud_of(state)
    if cloud.draws == 1 or not (ratios > _MOST_OVER_MEDIAN).any():
        return ""
    if not (share := float(np.sum(cloud.weights * cloud.step.is_explosive()))):
        return ""
    return (
        f"The variance of {state.title} is a mean over the draws of the parameters, of which "
        f"{100 * share:.2g}% are explosive. From step {np.argmax(ratios > _MOST_OVER_MEDIAN) + 1} "
        f"it is far above the median, by a factor of up to {ratios.max():.2g}. Use "
        "median_variance, or exclude such draws with bv.GARCH(stationary=True)."
    )


def correlations(found: Simulation) -> Floats:
    """Return the predictive correlations, as (step, series, series), estimated from the paths."""
    if found.returns.shape[1] == 1:
        return np.ones((len(found.returns), 1, 1))
    with np.errstate(all="ignore"):
        of_means = [np.cov(predictive.mean, ddof=0) for predictive in found.predictives]
        matrices = found.covariances + of_means
        sd = np.sqrt(np.einsum("tii->ti", matrices))
        return matrices / sd[:, :, None] / sd[:, None]

"""The tail of a portfolio's simulated losses, and each position's contribution to it.

A loss in money is not linear in log returns, so its tail has to be simulated. But the tail of the
weighted sum of those returns is known exactly, and contains nearly the same paths. It serves as a
control variate, which removes most of the Monte Carlo error.
"""

from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.model.predictive import Mixture

_FEWEST_IN_TAIL = 20


class LossTail(NamedTuple):
    """The VaR and expected shortfall as positive losses, and their Monte Carlo errors."""

    var: float
    es: float
    error: float = 0.0
    es_error: float = 0.0


class Revalued(NamedTuple):
    """The distribution of a portfolio's gain in money, with the methods of a `Mixture`.

    The cdf at a gain is that of the weighted sum of returns with the same rank among the paths.

    Attributes
    ----------
    exact
        The distribution of the weighted sum of returns.
    gains, linear
        The gain and the weighted sum on each path.
    decimals
        The gain per unit of the weighted sum, to first order.
    most
        The largest possible loss.
    """

    exact: Mixture
    gains: Floats
    linear: Floats
    decimals: float
    most: float

    def location(self) -> tuple[float, float]:
        centre, scale = self.exact.location()
        return self.decimals * centre, self.decimals * scale

    def moments(self) -> tuple[float, float]:
        mean, variance = self.exact.moments()
        mean = self.decimals * mean + np.mean(self.gains - self.decimals * self.linear)
        return float(mean), float(variance * self.gains.var() / self.linear.var())

    def thinned(self, size: int) -> "Revalued":
        return self._replace(exact=self.exact.thinned(size))

    def cdfs(self, values: Floats) -> Floats:
        gains = np.sort(self.gains)
        beyond = (values - values.clip(gains[0], gains[-1])) / self.decimals
        return self.exact.cdfs(np.interp(values, gains, np.sort(self.linear)) + beyond)

    def tail(self, level: float) -> tuple[float, float]:
        quantile, mean = self.exact.tail(level)
        tail = revalued(-self.gains, -self.linear, LossTail(-quantile, -mean), level, self.most)
        return -tail.var, -tail.es


def paths_needed(share: float) -> int:
    """Return the number of paths needed to simulate a tail of probability `share`."""
    return int(np.ceil(_FEWEST_IN_TAIL / share - 1e-6))


def largest_loss(held: Floats) -> float:
    """Return the largest possible loss on the holdings, which is infinite if any is short."""
    return float(held.sum() if held.min() >= 0 else np.inf)


def revalued(
    losses: Floats, linear: Floats, exact: LossTail, share: float, most: float
) -> LossTail:
    """Return the tail of `losses`, using the `linear` losses on the same paths as a control.

    `exact` is the known tail of the linear losses, `share` is the probability of the tail, and
    `most` is the largest possible loss.
    """
    _check_paths(losses.size, share)
    is_beyond = linear > exact.var
    count = int(np.clip(is_beyond.sum(), 1, losses.size - 1))
    ranked = np.sort(losses)[::-1]
    ranked_linear = np.sort(linear)[::-1]

    # The VaR has the rank among these losses that the exact one has among the linear losses.
    above = ranked_linear[count - 1]
    below = ranked_linear[count]
    fraction = np.clip((exact.var - below) / (above - below), 0, 1) if above > below else 0.5
    var = float(ranked[count] + fraction * (ranked[count - 1] - ranked[count]))

    excess = (losses - var).clip(min=0)
    linear_excess = (linear - exact.var).clip(min=0)
    mean_excess = excess.mean()
    unexplained = excess
    inherited_error = 0.0
    if np.isfinite(exact.es) and 0 < (control_variance := linear_excess.var()) < np.inf:
        coefficient = np.mean((excess - mean_excess) * linear_excess) / control_variance
        mean_excess -= coefficient * (linear_excess.mean() - share * (exact.es - exact.var))
        unexplained = excess - coefficient * linear_excess
        inherited_error = coefficient * exact.es_error
    es_error = float(np.hypot(unexplained.std() / np.sqrt(losses.size) / share, inherited_error))
    es = float(np.clip(var + mean_excess / share, var, max(most, var)))

    first = count // 2
    last = min(count + count // 2 + 1, losses.size - 1)
    width = ranked[first] - ranked[last]
    linear_width = ranked_linear[first] - ranked_linear[last]
    disagreements = np.sum(is_beyond != (losses > var))
    sampling_error = width / (last - first) * np.sqrt(disagreements)
    error = float(np.hypot(sampling_error, exact.error * width / linear_width))
    return LossTail(var, es, error, es_error)


def contributions(parts: Floats, tail: LossTail, share: float) -> list[Floats]:
    """Return each position's Euler contribution to the VaR and the expected shortfall.

    These are its mean losses given that the portfolio's loss equals, or exceeds, the VaR. `parts`
    are the losses as (position, path). The result has the fields of a `LossTail`, each with an
    element for each position.
    """
    _check_paths(parts.shape[1], share)
    order = np.argsort(-parts.sum(axis=0))
    count = round(share * parts.shape[1])
    near = parts[:, order[count // 4 : 3 * count]]
    beyond = parts[:, order[:count]]
    var, var_error = _given_total(near, tail.var, tail.error)
    es, es_error = _given_total(beyond, tail.es, tail.es_error)
    return [var, es, var_error, es_error]


def _given_total(parts: Floats, total: float, error: float) -> tuple[Floats, Floats]:
    """Regress each part on their sum, and return the predictions at `total` with their errors.

    The predictions add up to `total`, whose own `error` they share.
    """
    means = parts.mean(axis=1)
    sums = parts.sum(axis=0)
    deviations = sums - sums.mean()
    if np.ptp(sums) <= 1e-12 * np.abs(sums).max():  # a total loss, or one that a scenario fixes
        return means, 0 * means
    slopes = parts @ deviations / (deviations @ deviations)
    residuals = parts - means[:, None] - np.outer(slopes, deviations)
    influences = 1 / sums.size + deviations * (total - sums.mean()) / (deviations @ deviations)
    errors = np.hypot(np.linalg.norm(residuals * influences, axis=1), slopes * error)
    is_held = slopes != 0
    predictions = means + np.where(is_held, slopes * (total - sums.mean()), 0)
    return predictions, np.where(is_held, errors, 0)


def _check_paths(paths: int, share: float) -> None:
    needed = paths_needed(share)
    if paths < needed:
        raise SpecificationError(f"At level={1 - share:g} this needs paths={needed} or more.")

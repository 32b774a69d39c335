"""The tail of a portfolio's simulated losses, and each position's part in it.

A loss in money is not linear in log returns, so its tail has to be simulated. But the tail of the
weighted sum of those returns is known exactly, and holds nearly the same paths. It serves as a
control, which removes most of the simulation's error.
"""

from typing import NamedTuple

import numpy as np

from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.jit import Floats

_FEWEST_IN_TAIL = 20


class Tail(NamedTuple):
    """Positive losses, and the Monte Carlo error of the VaR."""

    var: float
    es: float
    error: float


def revalued(losses: Floats, linear: Floats, exact: Tail, share: float, most: float) -> Tail:
    """The tail of `losses`, given the `linear` ones on the same paths and their `exact` tail.

    `share` is the probability of the tail, and `most` the largest loss that there can be.
    """
    _check_paths(losses.size, share)
    is_beyond = linear > exact.var
    count = int(np.clip(is_beyond.sum(), 1, losses.size - 1))
    ranked, ranked_linear = np.sort(losses)[::-1], np.sort(linear)[::-1]

    # The VaR has the rank among these losses that the exact one has among the linear losses.
    above, below = ranked_linear[count - 1], ranked_linear[count]
    fraction = np.clip((exact.var - below) / (above - below), 0, 1) if above > below else 0.5
    var = float(ranked[count] + fraction * (ranked[count - 1] - ranked[count]))

    excess, linear_excess = (losses - var).clip(min=0), (linear - exact.var).clip(min=0)
    mean_excess = excess.mean()
    if np.isfinite(exact.es) and 0 < (spread := linear_excess.var()) < np.inf:
        slope = np.mean((excess - mean_excess) * linear_excess) / spread
        mean_excess -= slope * (linear_excess.mean() - share * (exact.es - exact.var))
    es = float(np.clip(var + mean_excess / share, var, max(most, var)))

    first, last = count // 2, min(count + count // 2 + 1, losses.size - 1)
    width, linear_width = ranked[first] - ranked[last], ranked_linear[first] - ranked_linear[last]
    disagreements = np.sum(is_beyond != (losses > var))
    own_error = width / (last - first) * np.sqrt(disagreements)
    return Tail(var, es, float(np.hypot(own_error, exact.error * width / linear_width)))


def contributions(parts: Floats, tail: Tail, share: float) -> tuple[Floats, Floats]:
    """Each position's mean loss when the portfolio loses its VaR, and when it loses more.

    `parts` are the losses as (position, path). These are Euler's contributions.
    """
    _check_paths(parts.shape[1], share)
    order, count = np.argsort(-parts.sum(axis=0)), round(share * parts.shape[1])
    near, beyond = parts[:, order[count // 4 : 3 * count]], parts[:, order[:count]]
    return _given_total(near, tail.var), _given_total(beyond, tail.es)


def _given_total(parts: Floats, total: float) -> Floats:
    """By regression of each part on their sum, whose predictions add up to that `total`."""
    means, sums = parts.mean(axis=1), parts.sum(axis=0)
    deviations = sums - sums.mean()
    if not deviations.any():  # everything is lost on each of these paths
        return means
    slopes = parts @ deviations / (deviations @ deviations)
    return means + np.where(slopes == 0, 0.0, slopes * (total - sums.mean()))


def _check_paths(paths: int, share: float) -> None:
    if paths * share < _FEWEST_IN_TAIL - 1e-6:
        raise SpecificationError(
            f"At level={1 - share:g} this needs paths={round(_FEWEST_IN_TAIL / share)} or more."
        )

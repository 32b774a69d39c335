"""A quick search for the local maxima of a likelihood that has many.

Each bounded coordinate is written as a squared sine, or as a square if it has one bound. A maximum
on a bound is then an ordinary stationary point, which unconstrained BFGS finds in few steps.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.inference.mle.bfgs import Point, ascend
from bayesvol.inference.mle.likelihood import Likelihood

_TOLERANCE = 1e-4
_SAME_HEIGHT = 0.05
_FIRST_STEP = 0.3  # the greatest length of the first step


@np.errstate(all="ignore")
def local_maxima(
    likelihood: Likelihood,
    starts: Iterable[Floats],
    log_prior: Callable[[Floats], tuple[float, Floats]] | None = None,
) -> list[Point]:
    """Return the maxima of distinct heights that `starts` lead to, from the highest.

    `log_prior` returns a term to add to the log-likelihood, and its gradient. Every coordinate with
    an upper bound must have a lower one.
    """
    lower = likelihood.lower
    is_bounded = np.isfinite(lower)
    is_interval = np.isfinite(likelihood.upper)
    origin = np.where(is_bounded, lower, 0.0)
    width = np.where(is_interval, likelihood.upper - lower, 1.0)

    def folded(u: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates at `u`, and their derivatives."""
        root = np.where(is_interval, np.sin(u), u)
        derivative = np.where(is_interval, np.sin(2 * u), np.where(is_bounded, 2 * u, 1.0))
        return origin + width * np.where(is_bounded, root * root, u), width * derivative

    def objective(u: Floats) -> Point:
        x, derivative = folded(u)
        _, value, gradient = likelihood.at(x)
        if log_prior is not None:
            term, term_gradient = log_prior(x)
            value = value + term
            gradient = gradient + term_gradient
        return Point(u, value, gradient * derivative)

    ends = []
    for start in starts:
        root = np.sqrt((np.clip(start, lower, likelihood.upper) - origin) / width)
        here = objective(np.where(is_interval, np.arcsin(root), np.where(is_bounded, root, start)))
        if here.value > -np.inf:
            inverse = np.eye(start.size) * _FIRST_STEP / (1 + np.linalg.norm(here.gradient))
            end = ascend(objective, here, inverse, _TOLERANCE, lambda _: False)[0]
            ends.append(end._replace(x=folded(end.x)[0]))
    ends.sort(key=lambda end: -end.value)
    is_new = np.diff([np.inf, *(end.value for end in ends)]) < -_SAME_HEIGHT
    return [end for end, kept in zip(ends, is_new, strict=True) if kept]

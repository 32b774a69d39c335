"""A fast optimiser that uses Fisher scoring, for the usual case of a single maximum.

The expected information is a good guide even far from the maximum, so few steps are needed. At any
sign of trouble this optimiser stops, and the more robust one in `optimise` takes over.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.inference.mle.bfgs import Point, ascend
from bayesvol.inference.mle.likelihood import Likelihood, Maximum
from bayesvol.inference.mle.optimise import RIDGE, SAME_HESSIAN, SAME_MAXIMUM, is_on_slope, polish
from bayesvol.inference.mle.steps import bounded_step, ends_much_nearer

type Informed = Callable[[Floats, float], tuple[Point, Floats] | None]
"""A function that returns the point and information at x; None unless the value exceeds a floor."""

_MOST_STEPS = 30
_MOST_BACKTRACKS = 6
_SWITCH_GAIN = 0.02  # below this predicted gain, the observed curvature is the better guide


@np.errstate(all="ignore")
def single_maximum(
    likelihood: Likelihood, informed: Informed, starts: Sequence[Floats]
) -> Maximum | None:
    """Return the converged, non-spurious maximum that all `starts` reach, or else None."""
    maximum = None
    for start in starts:
        x = np.clip(start, likelihood.lower, likelihood.upper)
        if (reached := _fisher_scoring(likelihood, informed, x, maximum)) is None:
            return None
        near, information, is_known = reached
        if is_known:
            continue
        end = _finish_by_bfgs(likelihood, near, information)
        if maximum is None:
            # Across kinks the Hessian depends on the units, so they must be those of `polish`.
            units = None if likelihood.kinked else np.diag(information) ** -0.5
            maximum = polish(likelihood, end, units=units)
            if not maximum.converged or likelihood.spurious(maximum.x):
                return None
        elif not (
            is_on_slope(likelihood, maximum, end)
            or abs(end.value - maximum.loglik) < SAME_MAXIMUM / 10
        ):
            return None
    return maximum


def _fisher_scoring(
    likelihood: Likelihood, informed: Informed, x: Floats, known: Maximum | None
) -> tuple[Point, Floats, bool] | None:
    """Run Fisher scoring from `x`; return None if it fails to approach a maximum.

    Otherwise return the last point, the information there, and whether that point is in the basin
    of the `known` maximum rather than near a new one.
    """
    evaluated = informed(x, -np.inf)
    ridge = RIDGE * np.eye(x.size)
    for _ in range(_MOST_STEPS):
        if evaluated is None:
            return None
        here = evaluated[0]
        information = evaluated[1] + ridge
        step = bounded_step(here.x, here.gradient, information, likelihood.lower, likelihood.upper)
        if known and (is_on_slope(likelihood, known, here) or _aims_at(known, here, step)):
            return here, information, True
        if 0 <= (predicted_gain := float(here.gradient.dot(step))) < _SWITCH_GAIN:
            return here, information, False
        for backtrack in range(_MOST_BACKTRACKS):
            share = 0.4**backtrack
            floor = here.value + 0.1 * share * max(predicted_gain, 0)
            x = np.minimum(np.maximum(here.x + share * step, likelihood.lower), likelihood.upper)
            if (evaluated := informed(x, floor)) is not None:
                break
    return None


def _aims_at(maximum: Maximum, here: Point, step: Floats) -> bool:
    """Return whether `step` starts well below `maximum` and ends much nearer, within its basin."""
    gap = maximum.x - here.x
    remaining = gap - step
    before = -gap.dot(maximum.hessian).dot(gap)
    after = -remaining.dot(maximum.hessian).dot(remaining)
    return bool(maximum.loglik - here.value > 2 and after >= 0 and ends_much_nearer(before, after))


def _finish_by_bfgs(likelihood: Likelihood, near: Point, information: Floats) -> Point:
    """Finish by BFGS with the exact gradient, over the parameters that are not on a bound."""
    step = bounded_step(near.x, near.gradient, information, likelihood.lower, likelihood.upper)
    x = np.clip(near.x + step, likelihood.lower, likelihood.upper)
    is_free = ~np.logical_or(*likelihood.bounds_reached(x))
    inverse = np.zeros(information.shape)
    free = np.ix_(is_free, is_free)
    inverse[free] = np.linalg.inv(information[free])

    def within(x: Floats) -> Point:
        is_inside = ((likelihood.lower <= x) & (x <= likelihood.upper)).all()
        return likelihood.at(x) if is_inside else Point(x, -np.inf, 0 * x)

    tolerance = 1e-3 if likelihood.kinked else SAME_HESSIAN
    return ascend(within, likelihood.at(x), inverse, tolerance, lambda _: False)[0]

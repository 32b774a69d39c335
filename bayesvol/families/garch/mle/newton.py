"""A compiled optimiser for the likelihood in `derivatives`, from several initial values.

From each of them it takes steps of Fisher scoring, and then Newton steps when it is near a maximum.
A parameter is fixed by giving it equal bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats, kernel
from bayesvol.families.garch.mle.derivatives import (
    MEAN,
    SIZE,
    TAIL,
    VARIANCE,
    Series,
    evaluate,
    fill_paths,
)
from bayesvol.inference.mle.optimise import RIDGE, SAME_HESSIAN, SAME_MAXIMUM
from bayesvol.inference.mle.steps import bounded_step, ends_much_nearer, solve_free
from bayesvol.kernels.elementary import dot, log

_MOST_STEPS = 100
_MOST_SCORING_STEPS = 8
_MOST_BACKTRACKS = 12
_SWITCH_GAIN = 2.0  # below this predicted gain, the observed curvature is the better guide
LEAST_GAIN = 25.0  # the approximate gain in log-likelihood over a constant variance
_OUTLIER_SHARE = 0.05  # of the sum of the squared errors
_ROUNDING = 1e-9  # in the log-likelihood


class End(NamedTuple):
    """The point at which the optimiser stopped.

    Attributes
    ----------
    curvature
        Minus the Hessian.
    is_held
        Which parameters are on a bound, beyond which the likelihood would rise.
    converged
        Whether the point is a strict maximum in the other parameters.
    """

    x: Floats
    value: float
    curvature: Floats
    is_held: np.ndarray
    converged: bool


@kernel
def highest(series: Series, starts: Floats, usual: int, lower: Floats, upper: Floats) -> End:
    """Return the highest point reached from the rows of `starts`.

    Only the first `usual` are tried if they all lead to one maximum, at which the variance varies
    enough to make another unlikely.
    """
    best = End(starts[0], -math.inf, np.zeros((SIZE, SIZE)), np.zeros(SIZE, np.bool_), False)
    is_single = True
    for i in range(len(starts)):
        if i == usual and is_single and best.converged and _is_clear(best.x, series):
            break
        start = starts[i].copy()
        if i < usual and best.converged:  # the usual starts differ only in the recursion
            start[MEAN] = best.x[MEAN]
            start[TAIL] = best.x[TAIL]
        end = _climb(start, series, lower, upper, best)
        is_single &= i == 0 or abs(end.value - best.value) < SAME_MAXIMUM / 10
        margin = SAME_MAXIMUM / 10 if best.converged else -_ROUNDING
        if end.value > best.value + margin:
            best = end
    return best


@kernel
def _is_clear(x: Floats, series: Series) -> bool:
    """Return whether the volatility clustering at `x` is strong, and no error is an outlier."""
    fill_paths(x, series)
    h = series.paths[VARIANCE]
    logs = squares = outliers = 0.0
    for t in range(h.size):
        logs += log(h[t])
        squares += log(h[t]) ** 2
        outliers += (series.u[t] - x[MEAN]) ** 2 > _OUTLIER_SHARE * h.size * h[t]
    return (squares - logs * logs / h.size) / 4 > LEAST_GAIN and not outliers


@kernel
def _climb(x: Floats, series: Series, lower: Floats, upper: Floats, known: End) -> End:
    """Return the end of the ascent from `x`, which is `known` as soon as it clearly leads there."""
    exact_hessian = bool(0)  # a literal would compile `evaluate` twice
    value, gradient, curvature = evaluate(x, series, exact_hessian)
    is_held = np.zeros(SIZE, np.bool_)
    for count in range(_MOST_STEPS):
        for i in range(SIZE):
            is_held[i] = (x[i] <= lower[i] and gradient[i] <= 0) or (
                x[i] >= upper[i] and gradient[i] >= 0
            )
        matrix, free_gain, is_damped = _definite(curvature, gradient, is_held, exact_hessian)
        if not math.isfinite(value + free_gain):
            break
        if exact_hessian and free_gain < SAME_HESSIAN:
            return End(x, value, curvature, is_held, not is_damped)
        step = bounded_step(x, gradient, matrix, lower, upper)
        if known.converged and _aims_at(known, x, value, step):
            return known
        gain = max(dot(gradient, step), 0.0)
        exact_hessian = exact_hessian or gain < _SWITCH_GAIN or count >= _MOST_SCORING_STEPS
        trial = np.empty(SIZE)
        share = 1.0
        for _ in range(_MOST_BACKTRACKS):
            for i in range(SIZE):
                trial[i] = min(max(x[i] + share * step[i], lower[i]), upper[i])
            evaluated = evaluate(trial, series, exact_hessian)
            if evaluated[0] > value + 0.1 * share * gain - _ROUNDING:
                break
            share *= 0.4
        else:
            break
        x = trial
        value, gradient, curvature = evaluated
    return End(x, value if value == value else -math.inf, curvature, is_held, False)


@kernel
def _definite(
    curvature: Floats, gradient: Floats, is_held: np.ndarray, exact_hessian: bool
) -> tuple[Floats, float, bool]:
    """Return a positive definite matrix near `curvature`, in which held parameters are separate.

    Also return the gain that its Newton step predicts, and whether it needed damping.
    """
    matrix = np.empty((SIZE, SIZE))
    step = np.zeros(SIZE)
    damping = 0.0
    for _ in range(30):
        for i in range(SIZE):
            for j in range(SIZE):
                matrix[i, j] = 0.0 if is_held[i] or is_held[j] else curvature[i, j]
            scale = abs(curvature[i, i]) + RIDGE
            matrix[i, i] += (
                scale if is_held[i] else damping * scale + (0.0 if exact_hessian else RIDGE)
            )
        if solve_free(matrix, gradient, is_held, step):
            return matrix, dot(gradient, step), damping > 0
        damping = max(4 * damping, 1e-4)
    return matrix, math.nan, True


@kernel
def _aims_at(maximum: End, x: Floats, value: float, step: Floats) -> bool:
    """Return whether `step` starts below `maximum` and ends much nearer to it, within its basin."""
    before = after = 0.0
    for i in range(SIZE):
        if maximum.is_held[i] and x[i] + step[i] != maximum.x[i]:
            return False
        for j in range(SIZE):
            weight = 0.0 if maximum.is_held[i] or maximum.is_held[j] else maximum.curvature[i, j]
            before += weight * (maximum.x[i] - x[i]) * (maximum.x[j] - x[j])
            after += weight * (maximum.x[i] - x[i] - step[i]) * (maximum.x[j] - x[j] - step[j])
    return value < maximum.value and ends_much_nearer(before, after)

"""The log-likelihood of GARCH(1,1) or GJR-GARCH(1,1), with its gradient and Hessian.

The mean is constant, and the errors are normal or Student t of unit variance. A point holds the
mean, omega, the coefficients of positive and of negative shocks, beta and 1 / nu. Without leverage
the first of those coefficients applies to all shocks, and 1 / nu is zero for normal errors.

The shared loops in `components.volatility.loops` give the same value and gradient for any model.
This case is written out because it is by far the most common, and is fitted thousands of times in a
backtest or a large DCC model.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats, in_order, inlined, kernel
from bayesvol.kernels.elementary import dot, log, total
from bayesvol.kernels.student import error_constant, error_terms

SIZE = 6
MEAN, OMEGA, RISE, FALL, BETA, TAIL = range(SIZE)
_OFFSET = 2.0  # of `kernels.student`, for errors of unit variance

VARIANCE = 5  # the row of a series' `paths` that follows the derivatives in the first parameters


class Series(NamedTuple):
    """Returns of about unit variance, and how the recursion treats them.

    Attributes
    ----------
    level
        The presample variance, or NaN for the mean squared shock.
    holds_first
        Whether the first variance is `level` itself, and not one step on from it.
    paths
        Room for the derivatives of the variances, a row for each parameter, and the variances.
    """

    u: Floats
    level: float
    holds_first: bool
    leverage: bool
    paths: Floats


@inlined
def _sides(e: float, leverage: bool) -> tuple[float, float]:
    """Return the parts of a shock to which the two coefficients apply."""
    negative = min(e, 0.0) if leverage else 0.0
    return e - negative, negative


@kernel
def _presample(series: Series, mean: float) -> tuple[float, float, float]:
    """Return the presample variance, and its first and second derivatives in the mean."""
    if series.level == series.level:
        return series.level, 0.0, 0.0
    average = total(series.u) / series.u.size
    square = dot(series.u, series.u) / series.u.size - mean * (2 * average - mean)
    return square, 2 * (mean - average), 2.0


@in_order
def _variances(x: Floats, series: Series, h: float, by_mean: float) -> None:
    """Fill in the variances and their derivatives, from the presample variance `h`."""
    u, _, holds_first, leverage, paths = series
    mean, omega, rise, fall, beta = x[MEAN], x[OMEGA], x[RISE], x[FALL], x[BETA]
    by_omega = by_rise = by_fall = by_beta = 0.0
    if not holds_first:  # a presample shock is as likely to be negative as positive
        share = 0.5 if leverage else 0.0
        weight = rise * (1 - share) + fall * share + beta
        by_omega = 1.0
        by_rise = (1 - share) * h
        by_fall = share * h
        by_beta = h
        by_mean = weight * by_mean
        h = omega + weight * h
    for t in range(u.size):
        paths[MEAN, t] = by_mean
        paths[OMEGA, t] = by_omega
        paths[RISE, t] = by_rise
        paths[FALL, t] = by_fall
        paths[BETA, t] = by_beta
        paths[VARIANCE, t] = h
        up, down = _sides(u[t] - mean, leverage)
        by_mean = beta * by_mean - 2 * (rise * up + fall * down)
        by_omega = beta * by_omega + 1
        by_rise = beta * by_rise + up * up
        by_fall = beta * by_fall + down * down
        by_beta = beta * by_beta + h
        h = beta * h + (omega + rise * up * up + fall * down * down)


class _Terms(NamedTuple):
    """The log-likelihood terms' derivatives in h, the shock e and nu, leaving out the constant.

    The value, and the second derivatives that do not involve h, are summed over the observations.
    """

    value: float
    by_h: Floats
    by_e: Floats
    by_nu: Floats
    by_h_h: Floats
    by_h_e: Floats
    by_h_nu: Floats
    by_e_e: float
    by_e_nu: float
    by_nu_nu: float


@inlined
def _second_order(e: float, inverse: float, nu: float, student: bool) -> tuple[float, ...]:
    """Return the fields of `_Terms` for the shock `e`, whose variance is 1 / `inverse`."""
    scaled = e * inverse
    square = e * scaled
    term, weight, by_nu = error_terms(square, 1.0, nu, _OFFSET, student)
    reciprocal = weight * (1 / (nu + 1)) if student else 0.0
    damping = (nu - _OFFSET) * reciprocal if student else 1.0
    weight_by_nu = (square - 3) * reciprocal * reciprocal
    per_spread = 1 / (nu - _OFFSET)
    return (
        term + 0.5 * log(inverse),
        0.5 * (weight * square - 1) * inverse,
        -weight * scaled,
        by_nu,
        0.5 * (1 - weight * square * (1 + damping)) * inverse * inverse,
        weight * damping * scaled * inverse,
        0.5 * weight_by_nu * square * inverse,
        -weight * inverse * (2 * damping - 1),
        -weight_by_nu * scaled,
        0.5 * square * (weight_by_nu + reciprocal - weight * per_spread) * per_spread,
    )


@kernel
def _terms(series: Series, mean: float, nu: float) -> _Terms:
    u = series.u
    h = series.paths[VARIANCE]
    by_h = np.empty(u.size)
    by_e = np.empty(u.size)
    by_h_h = np.empty(u.size)
    by_h_e = np.empty(u.size)
    by_nu = np.empty(u.size if nu < math.inf else 0)
    by_h_nu = np.empty(by_nu.size)
    value = by_e_e = by_e_nu = by_nu_nu = 0.0
    for t in range(u.size - by_nu.size):
        term, by_h[t], by_e[t], _, by_h_h[t], by_h_e[t], _, e_e, _, _ = _second_order(
            u[t] - mean, 1 / h[t], nu, False
        )
        value += term
        by_e_e += e_e
    for t in range(by_nu.size):
        term, by_h[t], by_e[t], by_nu[t], by_h_h[t], by_h_e[t], by_h_nu[t], e_e, e_nu, nu_nu = (
            _second_order(u[t] - mean, 1 / h[t], nu, True)
        )
        value += term
        by_e_e += e_e
        by_e_nu += e_nu
        by_nu_nu += nu_nu
    return _Terms(value, by_h, by_e, by_nu, by_h_h, by_h_e, by_h_nu, by_e_e, by_e_nu, by_nu_nu)


@kernel
def evaluate(x: Floats, series: Series, exact_hessian: bool) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood at `x`, its gradient, and minus its Hessian.

    Unless `exact_hessian`, the last is replaced by an approximation to the Fisher information,
    which is positive semi-definite everywhere.
    """
    u, _, _, leverage, paths = series
    nu = 1 / x[TAIL]
    presample = _presample(series, x[MEAN])
    _variances(x, series, presample[0], presample[1])
    terms = _terms(series, x[MEAN], nu)
    constant, constant_by_nu = error_constant(1, nu, _OFFSET)
    gradient = np.zeros(SIZE)
    hessian = np.zeros((SIZE, SIZE))  # its lower triangle
    weights = terms.by_h_h
    scratch = np.empty(u.size)
    if not exact_hessian:
        h = paths[VARIANCE]
        expected = -0.5 / (1 + 3 * x[TAIL])
        for t in range(u.size):
            weights[t] = expected / (h[t] * h[t])
    for i in range(TAIL):
        if i == FALL and not leverage:
            continue
        row = paths[i]
        gradient[i] = dot(terms.by_h, row)
        for t in range(u.size):
            scratch[t] = weights[t] * row[t]
        for j in range(i + 1):
            hessian[i, j] = dot(scratch, paths[j])
        if exact_hessian:
            hessian[i, MEAN] -= (2 if i == MEAN else 1) * dot(terms.by_h_e, row)
        if exact_hessian and x[TAIL]:
            hessian[TAIL, i] = -nu * nu * dot(terms.by_h_nu, row)
    gradient[MEAN] -= total(terms.by_e)
    hessian[MEAN, MEAN] += terms.by_e_e if exact_hessian else -dot(terms.by_e, terms.by_e)
    if exact_hessian:
        _add_curvature_of_variances(x, series, presample, terms.by_h, hessian)
    if x[TAIL]:
        scores = terms.by_nu
        for t in range(u.size):
            scores[t] = -nu * nu * (scores[t] + constant_by_nu)
        gradient[TAIL] = total(scores)
        hessian[TAIL, TAIL] = -dot(scores, scores)
    if exact_hessian and x[TAIL]:
        width = 1e-4 * (nu - _OFFSET)
        change = (
            error_constant(1, nu + width, _OFFSET)[1] - error_constant(1, nu - width, _OFFSET)[1]
        )
        by_nu_nu = terms.by_nu_nu + u.size * change / (2 * width)
        hessian[TAIL, TAIL] = nu**4 * by_nu_nu - 2 * nu * gradient[TAIL]
        hessian[TAIL, MEAN] += nu * nu * terms.by_e_nu
    for i in range(SIZE):
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = -hessian[i, j]
    return terms.value + u.size * constant, gradient, hessian


@kernel
def _add_curvature_of_variances(
    x: Floats, series: Series, presample: tuple[float, float, float], by_h: Floats, hessian: Floats
) -> None:
    """Add the terms in the second derivatives of h to the lower triangle of `hessian`.

    Each is the second derivative of one step, times the total effect of its result on the
    log-likelihood. The latter follows from one backward recursion.
    """
    u, _, holds_first, leverage, paths = series
    mean, rise, fall, beta = x[MEAN], x[RISE], x[FALL], x[BETA]
    effects = np.empty(u.size)
    effect = 0.0
    for back in range(u.size):
        at = np.uint64(u.size - 1 - back)
        effects[at] = effect = by_h[at] + beta * effect
    later = effects[1:]
    for j in range(TAIL):
        hessian[BETA, j] += (2 if j == BETA else 1) * dot(later, paths[j])
    of_rises = of_falls = of_mean = 0.0
    for t in range(later.size):
        up, down = _sides(u[t] - mean, leverage)
        of_rises -= 2 * later[t] * up
        of_falls -= 2 * later[t] * down
        of_mean += 2 * later[t] * (fall if down < 0 else rise)
    _, by_mean, by_mean_twice = presample
    share = 0.5 if leverage else 0.0
    first = 0.0 if holds_first else effect * by_mean
    weight = 1.0 if holds_first else rise * (1 - share) + fall * share + beta
    hessian[MEAN, MEAN] += of_mean + effect * weight * by_mean_twice
    hessian[RISE, MEAN] += of_rises + first * (1 - share)
    hessian[FALL, MEAN] += of_falls + first * share
    hessian[BETA, MEAN] += first


@kernel
def fill_paths(x: Floats, series: Series) -> None:
    """Fill in the `paths` of `series` at `x`."""
    presample, by_mean, _ = _presample(series, x[MEAN])
    _variances(x, series, presample, by_mean)


@kernel
def later_variances(x: Floats, series: Series, later: Floats) -> Floats:
    """Return the conditional variances of the returns `later`, which follow those of `series`."""
    u = np.empty(series.u.size + later.size)
    for t in range(u.size):
        u[t] = series.u[t] if t < series.u.size else later[t - series.u.size]
    paths = np.empty((VARIANCE + 1, u.size))
    longer = Series(u, series.level, series.holds_first, series.leverage, paths)
    _variances(x, longer, _presample(series, x[MEAN])[0], 0.0)
    return paths[VARIANCE, series.u.size :].copy()


def scores_at(x: Floats, series: Series) -> Floats:
    """Return each observation's score at `x`, with shape (parameters, observations)."""
    nu = 1 / x[TAIL] if x[TAIL] else math.inf
    fill_paths(x, series)
    terms = _terms(series, x[MEAN], nu)
    scores = series.paths * terms.by_h
    scores[MEAN] -= terms.by_e
    scores[TAIL] = -nu * nu * (terms.by_nu + error_constant(1, nu, _OFFSET)[1]) if x[TAIL] else 0.0
    return scores

"""Maximum likelihood from analytic scores: the core that every classical fit uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize, nnls

from bayesvol.kernels.jit import Floats

_GAIN = 1e-7  # a fit has converged when Newton's method promises less log-likelihood than this
_SAME_PEAK = 1e-3
_RESTARTS = 6


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood whose parameters are of order one, because the data were rescaled.

    Attributes
    ----------
    terms
        Gives the log-likelihood of each date, and its scores as (parameters, dates). A value
        that is not finite marks parameters as inadmissible.
    quick
        Gives their sums alone, if there is a faster way to.
    """

    terms: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    quick: Callable[[Floats], tuple[float, Floats]] | None = None

    def total(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient; minus infinity where it does not exist."""
        with np.errstate(all="ignore"):
            value, gradient = (
                self.quick(x) if self.quick else (v.sum(axis=-1) for v in self.terms(x))
            )
        return (float(value), gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, 0 * x)

    def units(self, x: Floats) -> Floats:
        """Roughly each parameter's standard error were the others known."""
        scores = self.terms(x)[1]
        return 1 / np.sqrt(np.einsum("it,it->i", scores, scores) + 1e-4)

    def hessian(self, x: Floats, units: Floats) -> Floats:
        """By differences of the analytic gradient: central ones, except against a bound."""
        rows, here = [], self.total(x)[1]
        for i, step in enumerate(np.diag(1e-4 * np.minimum(units, 1))):
            ends = [np.clip(x + sign * step, self.lower, self.upper) for sign in (1, -1)]
            found = [(end[i], *self.total(end)) for end in ends]
            (a, g_a), (b, g_b) = ((at, g) if v > -np.inf else (x[i], here) for at, v, g in found)
            rows.append((g_a - g_b) / (a - b) if a != b else 0 * x)
        return (np.array(rows) + np.transpose(rows)) / 2


@dataclass(frozen=True)
class Peak:
    """Where a search ended.

    Attributes
    ----------
    tangent
        Columns that span the directions which no bound or constraint blocks.
    converged
        Whether it is a maximum along those directions.
    """

    x: Floats
    loglik: float
    hessian: Floats
    tangent: Floats
    converged: bool


def jacobian_of(function: Callable[[Any], Any], x: Floats) -> Floats:
    """(outputs, inputs), by a complex step."""
    columns = [function(z).imag * 1e20 for z in x + 1e-20j * np.eye(x.size)]
    return np.array(columns).T if columns else np.empty((function(x).size, 0))


def maximise(likelihood: Likelihood, starts: Sequence[Floats]) -> Peak:
    """The highest peak reached from `starts`."""
    if not starts[0].size:
        value = likelihood.total(starts[0])[0]
        return Peak(starts[0], value, np.empty((0, 0)), np.empty((0, 0)), value > -np.inf)
    ends = [_climb(likelihood, np.clip(x, likelihood.lower, likelihood.upper)) for x in starts]
    ends.sort(key=lambda end: -end[0])
    peaks = []
    for value, x in ends:
        if value > ends[0][0] - _SAME_PEAK or not peaks:
            peaks.append(_polish(likelihood, x))
            if peaks[-1].converged:
                return peaks[-1]
    return peaks[0]


def maximise_within(
    likelihood: Likelihood, starts: Sequence[Floats], margins: Callable[[Floats], Floats]
) -> Peak:
    """The highest peak at which no margin is negative."""
    value, x = max((_climb(likelihood, x, margins) for x in starts), key=lambda end: end[0])
    value, x = max((value, x), _climb(likelihood, x, margins), key=lambda end: end[0])
    units = likelihood.units(x)

    def slack(step: Floats) -> Floats:
        point = x + units * step
        return np.concatenate([margins(point), point - likelihood.lower, likelihood.upper - point])

    with np.errstate(invalid="ignore"):
        normals = np.array([slack(e) - slack(-e) for e in 1e-5 * np.eye(x.size)]).T / 2e-5
    lengths = np.linalg.norm(normals, axis=1)
    active = (slack(0 * x) < 1e-4 * lengths) & (lengths > 1e-12)
    normals = normals[active] / lengths[active, None]
    # At a maximum the gradient points straight out through the constraints that hold it back.
    gradient = units * likelihood.total(x)[1]
    miss = nnls(normals.T, -gradient)[1] if active.any() else np.linalg.norm(gradient)
    tangent = units[:, None] * null_space(np.vstack([normals, 0 * x]), rcond=1e-4)
    return Peak(
        x, value, likelihood.hessian(x, units), tangent, bool(value > -np.inf and miss < 0.01)
    )


def _climb(
    likelihood: Likelihood, start: Floats, margins: Callable[[Floats], Floats] | None = None
) -> tuple[float, Floats]:
    """The best admissible point found. A search that breaks down starts afresh from there."""
    value = -np.inf
    for _ in range(_RESTARTS):
        last, (value, start, finished) = value, _ascend(likelihood, start, margins)
        if finished or not value > last + _GAIN:
            break
    return value, start


def _ascend(
    likelihood: Likelihood, start: Floats, margins: Callable[[Floats], Floats] | None
) -> tuple[float, Floats, bool]:
    """Sequential quadratic programming, in coordinates that whiten the scores at `start`."""
    first = likelihood.total(start)[0]
    if first == -np.inf:
        return first, start, True
    scores = likelihood.terms(start)[1]
    information = scores @ scores.T + 10 * np.eye(start.size)  # no step is long, even if it is flat
    units = 1 / np.sqrt(np.diag(information))
    values, axes = np.linalg.eigh(information * np.outer(units, units))
    root = units[:, None] * axes / np.sqrt(np.maximum(values, 1e-12))
    best = [-np.inf, start]

    def loss(step: Floats) -> tuple[float, Floats]:
        x = np.clip(start + root @ step, likelihood.lower, likelihood.upper)
        value, gradient = likelihood.total(x)
        if value > best[0] and (margins is None or margins(x).min() > -1e-9):
            best[:] = value, x
        return min(first - value, 1e10), -gradient @ root

    room = np.concatenate([start - likelihood.lower, likelihood.upper - start])
    bounded = np.isfinite(room)
    rows = np.vstack([root, -root])[bounded]
    inside = {"type": "ineq", "fun": lambda s: room[bounded] + rows @ s, "jac": lambda s: rows}
    options = {"maxiter": 150, "ftol": 1e-9}
    constraints = [inside] * bool(bounded.any())
    if margins is not None:
        constraints.append({"type": "ineq", "fun": lambda s: margins(start + root @ s)})
    found = minimize(
        loss, 0 * start, jac=True, method="SLSQP", constraints=constraints, options=options
    )
    return best[0], best[1], found.success and first - found.fun > best[0] - 1e-6  # type: ignore[return-value]


def _polish(likelihood: Likelihood, x: Floats) -> Peak:
    """Newton steps, which both sharpen the estimate and prove that it is a maximum."""
    lower, upper, converged = likelihood.lower, likelihood.upper, False
    value, gradient = likelihood.total(x)
    if value == -np.inf:
        return Peak(x, value, np.full((x.size, x.size), np.nan), np.eye(x.size), False)
    for _ in range(25):
        units = likelihood.units(x)
        hessian = likelihood.hessian(x, units)
        at_lower, at_upper = x - lower < 1e-6 * units, upper - x < 1e-6 * units
        free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
        scale = units[free]
        curvatures, axes = np.linalg.eigh(-hessian[np.ix_(free, free)] * np.outer(scale, scale))
        step = np.where(free, 0.0, np.where(at_lower, lower, upper) - x)
        step[free] = scale * (axes @ ((scale * gradient[free]) @ axes / (abs(curvatures) + 1e-10)))
        gain = gradient @ step / 2
        converged = bool(gain < _GAIN and (curvatures > -1e-6).all())
        for size in 0.5 ** np.arange(1 if converged else 30):
            trial = np.clip(x + size * step, lower, upper)
            if (found := likelihood.total(trial))[0] >= value - 1e-9 * converged:
                x, (value, gradient) = trial, found
                break
        else:
            break
        if gain < _GAIN:
            break
    return Peak(x, value, hessian, np.diag(units)[:, free], converged)

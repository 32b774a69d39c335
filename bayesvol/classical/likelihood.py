"""Maximum likelihood from analytic scores: the core that every classical fit uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize, nnls

from bayesvol.kernels.jit import Floats

_GAIN = 1e-7  # a fit has converged when Newton's method promises less log-likelihood than this
_GAIN_AT_A_KINK = 0.01
_SAME_PEAK = 1e-3
_BLUR = 0.5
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
    kinked
        How many leading parameters the likelihood has kinks in, as an absolute value gives it. The
        maximum may sit on one, where the gradient is small but not zero.
    """

    terms: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    quick: Callable[[Floats], tuple[float, Floats]] | None = None
    kinked: int = 0

    def total(self, x: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient; minus infinity where it does not exist."""
        with np.errstate(all="ignore"):
            value, gradient = (
                self.quick(x) if self.quick else (v.sum(axis=-1) for v in self.terms(x))
            )
        return (float(value), gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, 0 * x)

    def hessian(self, x: Floats, units: Floats) -> Floats:
        """By differences of the analytic gradient, which across kinks are wide and central."""
        rows, here = [], self.total(x)[1]
        for i, step in enumerate(np.diag(np.minimum(units, 1))):
            ends = [(x[i], here)]
            for size in (0.5, -0.5) if i < self.kinked else (1e-6, -1e-6):
                end = np.clip(x + size * step, self.lower, self.upper)
                if end[i] != x[i] and (found := self.total(end))[0] > -np.inf:
                    ends.append((end[i], found[1]))
                    if i >= self.kinked:
                        break
            (a, g_a), (b, g_b) = ends[-2:] if len(ends) > 1 else [(0.0, here), (1.0, here)]
            rows.append((g_a - g_b) / (a - b))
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

    def attracts(self, x: Floats, value: float, gradient: Floats, blur: float) -> bool:
        """Whether `x` is on this peak's slope: near it, and with the gradient that it predicts.

        The gradient may miss by `blur` squared standard errors more, for kinks make it rough.
        """
        if not (
            self.converged and self.tangent.shape[1] == x.size and 0 < self.loglik - value < 10
        ):
            return False
        gap = self.x - x
        miss = gap + self._inverse @ gradient
        return bool(-miss @ self.hessian @ miss < blur - 0.1 * gap @ self.hessian @ gap)

    @cached_property
    def _inverse(self) -> Floats:
        return np.linalg.pinv(self.hessian, rcond=0, hermitian=True)


class _KnownPeakError(Exception):
    """A search is heading for a peak that has been found already."""


def _units(scores: Floats) -> Floats:
    """Roughly each parameter's standard error were the others known."""
    return 1 / np.sqrt(np.einsum("it,it->i", scores, scores) + 1e-4)


def jacobian_of(function: Callable[[Any], Any], x: Floats) -> Floats:
    """(outputs, inputs), by a complex step."""
    columns = [function(z).imag * 1e20 for z in x + 1e-20j * np.eye(x.size)]
    return np.array(columns).T if columns else np.empty((function(x).size, 0))


def maximise(likelihood: Likelihood, starts: Sequence[Floats]) -> Peak:
    """The highest peak reached from `starts`."""
    if not starts[0].size:
        value = likelihood.total(starts[0])[0]
        return Peak(starts[0], value, np.empty((0, 0)), np.empty((0, 0)), value > -np.inf)
    best = None
    for start in starts:
        start = np.clip(start, likelihood.lower, likelihood.upper)
        value, x = _climb(likelihood, start, known=best)
        if best is None or value > best.loglik + (
            _SAME_PEAK / 10 if best.converged else -_SAME_PEAK
        ):
            peak = _polish(likelihood, x)
            if (
                best is None
                or peak.loglik + _SAME_PEAK * (peak.converged - best.converged) > best.loglik
            ):
                best = peak
    assert best is not None
    return best


def maximise_within(
    likelihood: Likelihood, starts: Sequence[Floats], margins: Callable[[Floats], Floats]
) -> Peak:
    """The highest peak at which no margin is negative."""
    value, x = max((_climb(likelihood, x, margins) for x in starts), key=lambda end: end[0])
    value, x = max((value, x), _climb(likelihood, x, margins), key=lambda end: end[0])
    units = _units(likelihood.terms(x)[1])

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
    likelihood: Likelihood,
    start: Floats,
    margins: Callable[[Floats], Floats] | None = None,
    known: Peak | None = None,
) -> tuple[float, Floats]:
    """The best admissible point found. A search that breaks down starts afresh from there."""
    value = -np.inf
    for _ in range(_RESTARTS):
        last, (value, start, finished) = value, _ascend(likelihood, start, margins, known)
        if finished or not value > last + _GAIN:
            break
    return value, start


def _ascend(
    likelihood: Likelihood,
    start: Floats,
    margins: Callable[[Floats], Floats] | None,
    known: Peak | None,
) -> tuple[float, Floats, bool]:
    """Sequential quadratic programming, in coordinates that whiten the scores at `start`."""
    with np.errstate(all="ignore"):
        logp, scores = likelihood.terms(start)
    if not np.isfinite((first := logp.sum()) + scores.sum()):
        return -np.inf, start, True
    information = scores @ scores.T + 10 * np.eye(start.size)  # no step is long, even if it is flat
    units = 1 / np.sqrt(np.diag(information))
    values, axes = np.linalg.eigh(information * np.outer(units, units))
    root = units[:, None] * axes / np.sqrt(np.maximum(values, 1e-12))
    best: list[Any] = [-np.inf, start]
    kinked = likelihood.kinked > 0

    def loss(step: Floats) -> tuple[float, Floats]:
        x = np.minimum(np.maximum(start + root @ step, likelihood.lower), likelihood.upper)
        value, gradient = likelihood.total(x)
        if value > best[0] and (margins is None or margins(x).min() > -1e-9):
            best[:] = value, x
        if known is not None and known.attracts(x, value, gradient, _BLUR * kinked):
            raise _KnownPeakError
        return min(first - value, 1e10), -gradient @ root

    room = np.concatenate([start - likelihood.lower, likelihood.upper - start])
    bounded = np.isfinite(room)
    rows = np.vstack([root, -root])[bounded]
    inside = {"type": "ineq", "fun": lambda s: room[bounded] + rows @ s, "jac": lambda s: rows}
    options = {"maxiter": 150, "ftol": 1e-3 if kinked else 1e-9}
    constraints = [inside] * bool(bounded.any())
    if margins is not None:
        constraints.append({"type": "ineq", "fun": lambda s: margins(start + root @ s)})
    try:
        found = minimize(
            loss, 0 * start, jac=True, method="SLSQP", constraints=constraints, options=options
        )
    except _KnownPeakError:
        return best[0], best[1], True
    return (
        best[0],
        best[1],
        found.success and first - found.fun > best[0] - max(1e-4, options["ftol"]),
    )


def _polish(likelihood: Likelihood, x: Floats) -> Peak:
    """Newton steps, which both sharpen the estimate and prove that it is a maximum."""
    lower, upper, converged = likelihood.lower, likelihood.upper, False
    value, gradient = likelihood.total(x)
    if value == -np.inf:
        return Peak(x, value, np.full((x.size, x.size), np.nan), np.eye(x.size), False)
    units = _units(likelihood.terms(x)[1])
    hessian, measured = np.empty(0), -np.inf
    for _ in range(25):
        # Across kinks the Hessian is an average over half a standard error, so short steps keep it.
        if not likelihood.kinked or value > measured + 0.1:
            hessian, measured = likelihood.hessian(x, units), value
        at_lower, at_upper = x - lower < 1e-6 * units, upper - x < 1e-6 * units
        free = ~((at_lower & (gradient <= 0)) | (at_upper & (gradient >= 0)))
        scale = units[free]
        curvatures, axes = np.linalg.eigh(-hessian[np.ix_(free, free)] * np.outer(scale, scale))
        step = np.where(free, 0.0, np.where(at_lower, lower, upper) - x)
        step[free] = scale * (axes @ ((scale * gradient[free]) @ axes / (abs(curvatures) + 1e-10)))
        gain = gradient @ step / 2
        before = value
        for size in 0.5 ** np.arange(1 if gain < _GAIN else 20):
            trial = np.clip(x + size * step, lower, upper)
            if (found := likelihood.total(trial))[0] >= value - 1e-9 * (gain < _GAIN):
                x, (value, gradient) = trial, found
                break
        at_a_kink = likelihood.kinked and gain < _GAIN_AT_A_KINK and value - before < 1e-4
        if gain < _GAIN or at_a_kink or value == before:
            converged = bool((gain < _GAIN or at_a_kink) and (curvatures > -1e-6).all())
            break
    return Peak(x, value, hessian, np.diag(units)[:, free], converged)

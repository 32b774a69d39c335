"""A log-likelihood with its scores, and a local maximum of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.inference.mle.bfgs import Point

ON_A_BOUND = 1e-8
_DIFFERENCE = 1e-7
_LARGEST_SCORE = 1e50
_ROUNDING = 1e-6  # how far a point converted from another unit may lie beyond a bound


@dataclass(frozen=True)
class Likelihood:
    """A log-likelihood whose parameters are of order one, because the data were rescaled.

    Attributes
    ----------
    terms
        A function that returns the log-likelihood terms, and their scores with shape (parameters,
        observations). A value that is not finite marks parameters as inadmissible.
    quick
        An optional faster function that returns only the total log-likelihood and its gradient.
    kinked
        The number of leading parameters in which the likelihood has kinks, as from an absolute
        value. The maximum may lie on a kink, where the gradient is small but not zero.
    spurious
        A function that returns whether a high likelihood at a point is an artefact. Any true
        maximum is preferred to such a point.
    pointwise
        A function that returns only the log-likelihood terms, if `terms` differentiates it
        numerically.
    """

    terms: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    quick: Callable[[Floats], tuple[float, Floats]] | None = None
    kinked: int = 0
    spurious: Callable[[Floats], bool] = lambda _: False
    pointwise: Callable[[Floats], Floats] | None = None

    @classmethod
    def by_differences(
        cls,
        pointwise: Callable[[Floats], Floats],
        quick: Callable[[Floats], tuple[float, Floats]],
        lower: Floats,
        upper: Floats,
        kinked: int,
        spurious: Callable[[Floats], bool],
    ) -> "Likelihood":
        """Return a likelihood with an exact gradient and finite-difference `pointwise` scores.

        The optimiser needs the scores only to scale its steps, and the standard errors need them
        only once.
        """
        terms = partial(differenced, pointwise, lower, upper)
        return cls(terms, lower, upper, quick, kinked, spurious, pointwise)

    def value(self, x: Floats) -> float:
        """Return the log-likelihood, or minus infinity where it is undefined."""
        value = self.pointwise(x).sum() if self.pointwise else self.at(x).value
        return value if math.isfinite(value) else -np.inf

    @np.errstate(all="ignore")
    def admissible_value(self, x: Floats) -> float:
        """Return `value`, or minus infinity if `x` is out of bounds or is a spurious point."""
        inside = np.clip(x, self.lower, self.upper)
        if not (np.abs(x - inside) <= _ROUNDING).all():
            return -np.inf
        value = self.value(inside)
        return -np.inf if value == -np.inf or self.spurious(inside) else value

    def at(self, x: Floats) -> Point:
        """Return the log-likelihood and its gradient; minus infinity where it is undefined."""
        parallel.stop_if_cancelled()
        return _point(x, *self.quick(x)) if self.quick else self.scored(x)[0]

    def scored(self, x: Floats) -> tuple[Point, Floats]:
        """Return the result of `at`, and the score of each observation."""
        if self.pointwise is not None:
            return self.at(x), self.approximate_scores(x)
        logp, scores = self.terms(x)
        return _point(x, logp.sum(), scores.sum(axis=-1)), scores

    def approximate_scores(self, x: Floats) -> Floats:
        """Return scores that are accurate enough to scale the optimiser's steps."""
        if self.pointwise is None:
            return self.terms(x)[1]
        scores = differenced(self.pointwise, self.lower, self.upper, x, central=False)[1]
        # A difference across a discontinuity says nothing of the scale, and its square overflows.
        return np.where(np.abs(scores) < _LARGEST_SCORE, scores, 0.0)

    def bounds_reached(self, x: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the parameters that are on their lower and on their upper bounds."""
        return x - self.lower < ON_A_BOUND, self.upper - x < ON_A_BOUND

    def hessian(self, here: Point, units: Floats) -> Floats:
        """Return the Hessian, by finite differences of the gradient.

        In parameters with kinks the differences are central and use a wide step.
        """
        rows = np.zeros((here.x.size, here.x.size))
        for i, unit in enumerate(np.minimum(units, 1)):
            ends = [here]
            for size in (0.5, -0.5) if i < self.kinked else (1e-6, -1e-6):
                x = here.x.copy()
                x[i] = min(max(x[i] + size * unit, self.lower[i]), self.upper[i])
                if x[i] != here.x[i] and (end := self.at(x)).value > -np.inf:
                    ends.append(end)
                    if i >= self.kinked:
                        break
            if len(ends) > 1:
                a, b = ends[-2:]
                rows[i] = (a.gradient - b.gradient) / (a.x[i] - b.x[i])
        return (rows + rows.T) / 2


def differenced(
    pointwise: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    x: Floats,
    *,
    central: bool = True,
    step: float = _DIFFERENCE,
) -> tuple[Floats, Floats]:
    """Return the log-likelihood terms and their scores, by differences within the bounds."""
    logp = pointwise(x)
    scores = np.empty((x.size, logp.size))
    for i, move in enumerate(step * np.eye(x.size)):
        can_rise = x[i] + step <= upper[i]
        can_fall = x[i] - step >= lower[i] and (central or not can_rise)
        above = pointwise(x + move) if can_rise else logp
        below = pointwise(x - move) if can_fall else logp
        scores[i] = (above - below) / (step * (2 if can_rise and can_fall else 1))
    return logp, scores


def _point(x: Floats, value: float, gradient: Floats) -> Point:
    exists = math.isfinite(value + gradient.dot(gradient))
    return Point(x, float(value), gradient) if exists else Point(x, -np.inf, 0 * x)


@dataclass(frozen=True)
class Maximum:
    """The point at which the optimiser stopped.

    Attributes
    ----------
    tangent
        A matrix whose columns span the directions that no active bound or constraint blocks.
    converged
        Whether the point is a maximum along the directions in `tangent`.
    scores
        Each observation's score, if the optimiser has it at hand.
    """

    x: Floats
    loglik: float
    hessian: Floats
    tangent: Floats
    converged: bool
    scores: Floats | None = None

    def attracts(self, point: Point, blur: float) -> bool:
        """Return whether `point` is in the basin of attraction of this maximum.

        It must be nearby, with the gradient that the quadratic approximation predicts. Kinks make
        the gradient noisy, so the discrepancy may be larger by `blur` squared standard errors.
        """
        if not (self.converged and 0 < self.loglik - point.value < 10):
            return False
        gap = self.x - point.x
        if np.abs(gap[self._blocked]).max(initial=0) > ON_A_BOUND:
            return False
        discrepancy = gap + self._inverse @ point.gradient
        allowance = blur - 0.1 * gap @ self.hessian @ gap
        return bool(-discrepancy @ self.hessian @ discrepancy < allowance)

    @cached_property
    def _blocked(self) -> np.ndarray:
        """A mask of the parameters that an active bound fixes."""
        return ~self.tangent.any(axis=1)

    @cached_property
    def _inverse(self) -> Floats:
        tangent = self.tangent
        return tangent @ inverse_of(tangent.T @ self.hessian @ tangent) @ tangent.T


def inverse_of(matrix: Floats) -> Floats:
    """Return the inverse of `matrix`, or a matrix of NaN if it is singular."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def jacobian_of(function: Callable[[Any], Any], x: Floats) -> Floats:
    """Return the Jacobian, with shape (outputs, inputs), by complex-step differentiation."""
    columns = [function(z).imag * 1e20 for z in x + 1e-20j * np.eye(x.size)]
    return np.array(columns).T if columns else np.empty((function(x).size, 0))

"""The gradient and the Fisher information of a GARCH likelihood, for `inference.mle.scoring`.

An observation's density depends on the parameters through the standardised error e / sqrt(h), ln h,
and the shape parameters of the error distribution. The chain rule therefore gives the information
from that of the error distribution in those three, and their derivatives in the parameters.
"""

import math

import numpy as np

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats, kernel
from bayesvol.families.garch.mle.objective import GARCHObjective
from bayesvol.families.garch.sample import Paths
from bayesvol.inference.mle.bfgs import Point
from bayesvol.kernels.elementary import dot, exp
from bayesvol.kernels.student import ShockTerms

# Quadrature for the error distribution's information, with nodes densest where its density is high.
_UNIFORM_GRID = np.linspace(-5.0, 5.0, 60)
_NODES = 0.5 * np.sinh(_UNIFORM_GRID)
_ONES = np.ones(_UNIFORM_GRID.size)
_QUADRATURE_WEIGHTS = 0.5 * np.cosh(_UNIFORM_GRID) * (_UNIFORM_GRID[1] - _UNIFORM_GRID[0])
_DIFFERENCE_STEP = 1e-8


class FisherInformation:
    """The log-likelihood, gradient and Fisher information, in the optimiser's coordinates."""

    def __init__(self, objective: GARCHObjective) -> None:
        recursion = objective.recursion
        size = objective.likelihood.lower.size
        self._objective = objective
        indices = objective.parts(np.arange(size))
        self._of_mean = indices.mean.size + indices.ma.size + indices.premium.size
        self._moving = np.hstack([*indices[:4], indices.factors])  # those that affect e or h
        # The Jacobian of the parameters of `_summed` (rows) in the optimiser's coordinates.
        self._jacobian = np.eye(size)[np.hstack([self._moving, indices.law])]
        by_part = objective.parts(self._jacobian.T)
        self._of_law = by_part.law[:, self._moving.size :].T
        self._of_recursion = by_part.recursion[:, self._of_mean :][:, : indices.recursion.size].T
        is_plain = self._moving.size == indices.mean.size + indices.recursion.size
        self._has_slopes = is_plain and recursion.p == recursion.q == 1 and recursion.has_slopes
        # The rows are the derivatives of the shocks, those of ln h, and a row of ones.
        self._slopes = np.ones((self._of_mean + self._moving.size + 1, objective.data.u.size))
        self._slopes[: indices.mean.size] = -objective.data.mean.design

    def __call__(self, x: Floats, floor: float) -> tuple[Point, Floats] | None:
        """Return the evaluated point `x` and the information there.

        Return None unless the log-likelihood exceeds `floor` and the derivatives are finite.
        """
        parallel.stop_if_cancelled()
        objective = self._objective
        parts = objective.parts(x)
        values = objective.values(parts)
        paths = objective.paths(values)[0]
        terms = objective.density.at(paths.e, paths.h, values.law)
        if not (value := float(terms[0].sum())) > floor:
            return None
        jacobian = self._jacobian
        self._of_law[:] = objective.law.search_jacobian(parts.law)
        if self._has_slopes:
            self._of_recursion[:] = objective.recursion.search_jacobian(parts.recursion)
            is_first = objective.family.start == "first"
            arguments = values.recursion, objective.data.mean.design, *paths, is_first
            slopes = self._slopes[self._of_mean :]
            objective.recursion.compiled.log_variance_slopes(*arguments, slopes)
        else:
            self._take_differences(x, paths)
        at_nodes = objective.density.at(_NODES, _ONES, values.law)
        gradient, information = _summed(self._slopes, self._of_mean, paths.h, terms, at_nodes)
        gradient = gradient.dot(jacobian)
        information = jacobian.T.dot(information).dot(jacobian)
        is_finite = math.isfinite(gradient.dot(information).dot(gradient))
        return (Point(x, value, gradient), information) if is_finite else None

    def _take_differences(self, x: Floats, paths: Paths) -> None:
        """Fill in the derivatives by finite differences, which work for any model."""
        upper = self._objective.likelihood.upper
        for row, i in enumerate(self._moving):
            shifted = x.copy()
            step = _DIFFERENCE_STEP if x[i] + _DIFFERENCE_STEP < upper[i] else -_DIFFERENCE_STEP
            shifted[i] += step
            e, h, _, _ = self._objective.paths_at(shifted)
            self._slopes[self._of_mean + row] = (h / paths.h - 1) / step
            if row < self._of_mean:
                self._slopes[row] = (e - paths.e) / step


@kernel
def _summed(
    slopes: Floats, of_mean: int, h: Floats, terms: ShockTerms, at_nodes: ShockTerms
) -> tuple[Floats, Floats]:
    """Return the gradient and the information, summed over the observations.

    The parameters that affect e or h come first, and then the shape parameters of the errors.
    """
    _, g_e, g_h, g_shape = terms
    unit_information = _information_of_law(at_nodes)
    moving = len(slopes) - of_mean - 1
    shapes = len(g_shape)
    ones = slopes[len(slopes) - 1]
    g_log_h = np.empty(h.size)
    d_z = np.empty((of_mean, h.size))
    for t in range(h.size):
        g_log_h[t] = g_h[t] * h[t]
    for i in range(of_mean):
        for t in range(h.size):
            d_z[i, t] = slopes[i, t] / np.sqrt(h[t])

    size = moving + shapes
    gradient = np.zeros(size)
    information = np.zeros((size, size))
    for i in range(size):
        d_i = slopes[of_mean + min(i, moving)]
        kind_i = 1 + max(i - moving + 1, 0)
        gradient[i] = dot(d_i, g_log_h) if i < moving else dot(ones, g_shape[i - moving])
        for j in range(i + 1):
            d_j = slopes[of_mean + min(j, moving)]
            kind_j = 1 + max(j - moving + 1, 0)
            information[i, j] = information[j, i] = unit_information[kind_i, kind_j] * dot(d_i, d_j)
    for i in range(of_mean):
        gradient[i] += dot(slopes[i], g_e)
        for j in range(of_mean):
            information[i, j] += unit_information[0, 0] * dot(d_z[i], d_z[j])
        for j in range(size):
            weight = unit_information[0, 1 + max(j - moving + 1, 0)]
            if abs(weight) > 1e-9:  # only for a skewed distribution
                cross = weight * dot(d_z[i], slopes[of_mean + min(j, moving)])
                information[i, j] += cross
                information[j, i] += cross
    return gradient, information


@kernel
def _information_of_law(at_nodes: ShockTerms) -> Floats:
    """Return one observation's information in the error, ln h and each shape parameter."""
    logp, g_e, g_h, g_shape = at_nodes
    size = 2 + len(g_shape)
    information = np.zeros((size, size))
    scores = np.empty(size)
    for t in range(logp.size):
        scores[0] = g_e[t]
        scores[1] = g_h[t]
        weight = _QUADRATURE_WEIGHTS[t] * exp(logp[t])
        for i in range(2, size):
            scores[i] = g_shape[i - 2, t]
        for i in range(size if weight > 0 else 0):
            for j in range(size):
                information[i, j] += weight * scores[i] * scores[j]
    return information

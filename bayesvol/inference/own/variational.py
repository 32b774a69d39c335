"""A normal approximation to the posterior of any model, from a start that may be far from it.

The posterior mode will not do, because a hierarchical model has it in the neck of a funnel. The
approximation instead maximises the evidence lower bound, on a few fixed antithetic draws.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesvol.backend.graphs.compiled import Target
from bayesvol.backend.jit import Floats

_PAIRS = 2
_MOST_ROUNDS = 8  # each starts from the scales that the last one found
_ITERATIONS = 40
_MOST_LOG_CHANGE = 8.0  # in a scale, within one round
_LEAST_CURVATURE = 1e-6
_DEEPEST_FALL = 2.0  # of the log-density at one sd from the centre, where a normal's falls by 0.5


class Diagonal(NamedTuple):
    """The means and standard deviations of the leading coordinates of the sampler's vector."""

    centre: Floats
    scale: Floats


class Averaged:
    """The target in its `size` leading coordinates, averaged over draws of the paths' noise."""

    def __init__(self, target: Target, size: int, rng: np.random.Generator) -> None:
        self._target = target
        self._size = size
        draws = rng.standard_normal((_PAIRS, target.start.size))
        draws[:, :size] /= np.sqrt(np.mean(draws[:, :size] ** 2, axis=0))
        self._steps, self._noise = np.hsplit(np.concatenate([draws, -draws]), [size])

    def improved(self, start: Diagonal) -> Diagonal:
        """Return the independent normal distribution that best approximates the target."""
        centre, scale = start
        for _ in range(30):
            if np.isfinite(self._bound(centre, scale)[0]):
                break
            scale = scale / 3
        for _ in range(_MOST_ROUNDS if self._size else 0):
            shift, log_change = self._round(centre, scale)
            centre = centre + scale * shift
            scale = scale * np.exp(log_change)
            if max(np.abs(shift).max() / 3, np.abs(log_change).max()) < 1:
                break
        return Diagonal(centre, scale)

    def root(self, approximation: Diagonal, d: int) -> Floats:
        """Return a square root of the covariance of the first `d` coordinates.

        It comes from differences of the gradient over one standard deviation. Where that suggests a
        much wider direction, the log-density itself must confirm it.
        """
        centre, scale = approximation

        def at(step: Floats) -> tuple[float, Floats]:
            point = centre + scale * np.pad(step, (0, self._size - d))
            points = [np.append(point, u) for u in self._noise[::_PAIRS]]
            values, gradients = self._target.at_each(points)
            return values.mean(), (gradients.mean(axis=0)[: self._size] * scale)[:d]

        sides = [(at(e), at(-e)) for e in np.eye(d)]
        if not d or not np.isfinite([[up[0], down[0]] for up, down in sides]).all():
            return np.diag(scale[:d])
        hessian = np.array([down[1] - up[1] for up, down in sides]) / 2
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        widths = np.maximum(np.abs(curvatures), _LEAST_CURVATURE) ** -0.5
        floor = at(np.zeros(d))[0] - _DEEPEST_FALL
        for i, axis in enumerate(axes.T):
            while (
                widths[i] > 2 and not at(widths[i] * axis)[0] + at(-widths[i] * axis)[0] > 2 * floor
            ):
                widths[i] /= 2
        return scale[:d, None] * (axes * widths) @ axes.T

    def _round(self, centre: Floats, scale: Floats) -> list[Floats]:
        """Return the best shift of the centre, in units of `scale`, and change in its logarithm."""
        at_start = self._bound(centre, scale)[0]

        def loss(x: Floats) -> tuple[float, Floats]:
            shift, log_change = np.split(x, 2)
            value, g_centre, g_log = self._bound(centre + scale * shift, scale * np.exp(log_change))
            if not np.isfinite(value):  # the line search needs a finite value to turn back
                return 1e3, np.zeros(x.size)
            return at_start - value, -np.append(g_centre * scale, g_log)

        limits = [(None, None)] * self._size + [(-_MOST_LOG_CHANGE, _MOST_LOG_CHANGE)] * self._size
        options = {"maxiter": _ITERATIONS, "gtol": 0.1, "ftol": 1e-12}
        start = np.zeros(2 * self._size)
        with np.errstate(all="ignore"):
            best = minimize(
                loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
            )
        return np.split(best.x if best.fun < 0 else start, 2)

    def _bound(self, centre: Floats, scale: Floats) -> tuple[float, Floats, Floats]:
        """Return the evidence lower bound, and its gradients in the centre and the log-scale."""
        points = np.hstack([centre + scale * self._steps, self._noise])
        values, gradients = self._target.at_each(points)
        gradients = gradients[:, : self._size]
        g_log = scale * (gradients * self._steps).mean(axis=0) + 1
        return values.mean() + np.log(scale).sum(), gradients.mean(axis=0), g_log

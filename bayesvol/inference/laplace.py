"""A normal approximation to the parameters' posterior, in which the sampler then works."""

import numpy as np
from scipy.optimize import minimize

from bayesvol.inference.compiled import Target
from bayesvol.kernels.jit import Floats

_WIDEST = 2.0  # standard deviation given to a flat direction, on the unconstrained scale


def approximate(target: Target, scales: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The centre of the parameters and a square root of their covariance.

    Transported paths are nearly white noise whatever the parameters, so the log-density averaged
    over one antithetic pair of noise vectors is close to the parameters' own. `scales` is a rough
    size for each coordinate.
    """
    d = target.parameters
    noise = rng.standard_normal(target.start.size - d)
    pair = [noise, -noise] if noise.size else [noise]
    centre, root = target.start[:d], np.diag(scales)

    def loss(step: Floats) -> tuple[float, Floats]:
        results = [target(np.concatenate([centre + root @ step, u])) for u in pair]
        value = np.mean([value for value, _ in results])
        return -value, -np.mean([gradient[:d] for _, gradient in results], axis=0) @ root

    if d == 0:
        return centre, root
    for _ in range(2):  # the second search starts well scaled
        with np.errstate(all="ignore"):
            step = minimize(loss, np.zeros(d), jac=True, method="BFGS", tol=0.01).x
        centre = centre + root @ step
        hessian = np.array([loss(e)[1] - loss(-e)[1] for e in 1e-4 * np.eye(d)]) / 2e-4
        inverse = np.linalg.solve(root, np.diag(scales))
        curvatures, axes = np.linalg.eigh(inverse.T @ (hessian + hessian.T) @ inverse / 2)
        root = scales[:, None] * (axes / np.sqrt(np.maximum(abs(curvatures), _WIDEST**-2))) @ axes.T
    return centre, root

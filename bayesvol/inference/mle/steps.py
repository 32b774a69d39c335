"""Compiled Newton steps for a few parameters within bounds."""

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel

_APPROACH = 0.8  # the share of the distance moved towards a bound over a standard error away


@kernel
def bounded_step(
    x: Floats, gradient: Floats, information: Floats, lower: Floats, upper: Floats
) -> Floats:
    """Return the step to the maximum of the quadratic approximation, within the bounds.

    A parameter that would cross a bound stops at it or short of it.
    """
    step = np.zeros(x.size)
    is_held = np.zeros(x.size, np.bool_)
    while True:
        solve_free(information, gradient, is_held, step)
        worst = 0
        furthest = 0.0
        for i in range(x.size):
            beyond = max(lower[i] - x[i] - step[i], x[i] + step[i] - upper[i])
            if not is_held[i] and beyond * np.sqrt(information[i, i]) > furthest:
                worst = i
                furthest = beyond * np.sqrt(information[i, i])
        if furthest == 0:
            return step
        room = (lower[worst] if step[worst] < 0 else upper[worst]) - x[worst]
        step[worst] = room if room * room * information[worst, worst] < 1 else _APPROACH * room
        is_held[worst] = True


@kernel
def solve_free(matrix: Floats, target: Floats, is_held: np.ndarray, x: Floats) -> bool:
    """Solve matrix @ x = target in place for the elements of `x` that are not held fixed.

    Return whether that part of the matrix is positive definite.
    """
    rows = np.zeros((x.size, x.size + 1))
    for i in range(x.size):
        for j in range(x.size):
            rows[i, j] = 1.0 * (i == j) if is_held[i] else matrix[i, j]
        rows[i, x.size] = x[i] if is_held[i] else target[i]
    for pivot in range(x.size):  # Gauss-Jordan; a positive definite matrix needs no pivoting
        for i in range(x.size):
            factor = rows[i, pivot] / rows[pivot, pivot] if i != pivot else 0.0
            for j in range(x.size + 1):
                rows[i, j] -= factor * rows[pivot, j]
    is_definite = True
    for i in range(x.size):
        x[i] = rows[i, x.size] / rows[i, i]
        is_definite &= rows[i, i] > 0
    return is_definite


@inlined
def ends_much_nearer(before: float, after: float) -> bool:
    """Return whether a step ends in a maximum's basin, from its squared distances to the maximum.

    The distances are in standard errors, before and after the step.
    """
    return after < min(0.1 * before, 6.0)

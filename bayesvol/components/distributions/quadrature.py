"""Expectations of functions of an error's sign and magnitude, vectorised over parameter draws."""

from collections.abc import Iterator

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.base import ErrorLaw
from bayesvol.components.distributions.mixture import NormalMixture

_STRETCH = 8.0
_MIN_LOG_Z = -40.0
_MAX_LOG_Z = 300.0
_SMOOTH_STEP = 0.15
_KINKED_STEP = 0.04  # a skewed density has a kink at its mode
_NODES_AT_ONCE = 50


def _nodes(
    rise: Floats,
    fall: Floats,
    beta: Floats,
    distribution: ErrorLaw,
    shape: Floats,
    power: Floats | int,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield ln(beta + a |z|^power) and the log probability mass, for batches of nodes z.

    This is the trapezoid rule in ln|z|, with a sinh transformation to reach the tails. The mass is
    given as a logarithm, so that it can weight a high power of z without overflow.
    """
    step = _SMOOTH_STEP if isinstance(distribution, NormalMixture) else _KINKED_STEP
    has_power_tails = np.isfinite(distribution.tail_index(shape)).any()
    extreme = max(np.abs(distribution.quantile(level, shape)).max() for level in (1e-15, 1 - 1e-15))
    max_log_z = _MAX_LOG_Z if has_power_tails else np.clip(np.log(extreme) * 1.2, 4, _MAX_LOG_Z)
    first, last = _STRETCH * np.arcsinh(np.array([_MIN_LOG_Z, max_log_z]) / _STRETCH)
    nodes = np.arange(first, last, step)[:, None]
    for batch in np.array_split(nodes, len(nodes) // _NODES_AT_ONCE):
        log_size = _STRETCH * np.sinh(batch / _STRETCH)
        log_width = np.log(step * np.cosh(batch / _STRETCH)) + log_size
        for sign, weight in ((1, rise), (-1, fall)):
            z = np.repeat(sign * np.exp(log_size), shape.shape[1], axis=1)
            log_mass = log_width + distribution.log_densities(z, shape)
            yield np.logaddexp(np.log(beta), np.log(weight) + power * log_size), log_mass


@np.errstate(all="ignore")
def expected_log(
    rise: Floats,
    fall: Floats,
    beta: Floats,
    distribution: ErrorLaw,
    shape: Floats,
    power: Floats | int = 2,
) -> Floats:
    """Return E ln(beta + a |z|^power), where a is `rise` for z > 0 and `fall` for z < 0."""
    total = np.zeros(shape.shape[1])
    for log_base, log_mass in _nodes(rise, fall, beta, distribution, shape, power):
        total += np.nansum(np.exp(log_mass) * log_base, axis=0)
    return total


@np.errstate(all="ignore")
def expected_power(
    rise: Floats,
    fall: Floats,
    beta: Floats,
    distribution: ErrorLaw,
    shape: Floats,
    power: Floats,
    exponent: Floats,
) -> Floats:
    """Return E (beta + a |z|^power)^exponent, with a as in `expected_log`. It may be infinite."""
    total = np.zeros(shape.shape[1])
    for log_base, log_mass in _nodes(rise, fall, beta, distribution, shape, power):
        total += np.nansum(np.exp(log_mass + exponent * log_base), axis=0)
    exists = (power * exponent < distribution.tail_index(shape)) | (rise + fall == 0)
    return np.where(exists, total, np.inf)

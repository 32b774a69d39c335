"""A reparameterisation of a latent path's mean by its approximate conditional posterior.

As a path's persistence approaches 1 the data become less informative about its mean, whose
posterior widens to its prior. The result is a funnel, in which a chain can stay for hundreds of
draws. The sampler therefore works on (mean - centre) / sd, where centre and sd are the posterior
mean and standard deviation under a Gaussian approximation, given the path's other parameters. Like
the transport this is a change of variables, so it is exact under any prior, however inaccurate the
approximation is.

Each function takes one vector, which is complex for complex-step differentiation. It returns the
means, and then the log-Jacobian. The vector ends with the number of observations and then `FACTS`
values for each path: the pilot estimate of the level, the sampling variance of that level due to
noise in the returns, and the prior's mean and variance.
"""

import numpy as np

from bayesvol.backend.jit import Complexes, kernel
from bayesvol.components.latent.paths import ar_table, var_table

FACTS = 4


@kernel
def ar_level(values: Complexes, order: int, stationary: bool) -> Complexes:
    """Return the mean of an ARMA path, and the log-Jacobian.

    `values` starts with (standardised mean, shock sd, `order` AR terms, the MA terms).
    """
    n_obs, level, noise, prior_mean, prior_variance = values[-1 - FACTS :]
    params = values[: 2 + order].copy()
    params[0] = 1
    # With a mean of 1, a row's last entry is minus the derivative of its shock in the mean.
    derivatives = ar_table(params, max(order, 1), stationary)[:, -1]
    information = (n_obs - derivatives.size) * derivatives[-1] * derivatives[-1]
    for derivative in derivatives:
        information += derivative * derivative
    gain = 1 + 0j
    for term in values[2 + order : -1 - FACTS]:
        gain += term

    out = np.full(2, np.nan + 0j)
    if information.real > 0:
        data_precision = 1 / (gain * gain / information + noise)
        precision = data_precision + 1 / prior_variance
        centre = (data_precision * level + prior_mean / prior_variance) / precision
        out[0] = centre + values[0] / np.sqrt(precision)
        out[1] = -0.5 * np.log(precision)
    return out


@kernel
def _inverse(a: complex, b: complex, d: complex) -> tuple[complex, complex, complex]:
    """Return the inverse of [[a, b], [b, d]], or NaN unless that matrix is positive definite."""
    determinant = a * d - b * b
    scale = 1 / determinant if determinant.real > 0 else np.nan + 0j
    return d * scale, -b * scale, a * scale


@kernel
def var_levels(values: Complexes, stationary: bool) -> Complexes:
    """Return the means of two VAR(1) paths, and the log-Jacobian.

    `values` starts with the parameters of `var_table`, with the means standardised.
    """
    table = var_table(values[: -1 - 2 * FACTS], stationary)
    n_obs = values[-1 - 2 * FACTS]
    level1, noise1, prior_mean1, prior_variance1 = values[-2 * FACTS : -FACTS]
    level2, noise2, prior_mean2, prior_variance2 = values[-FACTS:]

    a = 0j
    b = 0j
    d = 0j  # [[a, b], [b, d]] is the precision of the means if the paths were observed
    for row in range(4):
        same_series = table[row, 0] + table[row, 2]
        other_series = table[row, 1] + table[row, 3]
        first, second = (other_series, same_series) if row % 2 else (same_series, other_series)
        repeats = 1 + 0j if row < 2 else n_obs - 1
        a = a + repeats * first * first
        b = b + repeats * first * second
        d = d + repeats * second * second
    a, b, d = _inverse(a, b, d)
    a, b, d = _inverse(a + noise1, b, d + noise2)  # the precision given only the returns
    linear1 = a * level1 + b * level2 + prior_mean1 / prior_variance1
    linear2 = b * level1 + d * level2 + prior_mean2 / prior_variance2
    a, b, d = _inverse(a + 1 / prior_variance1, b, d + 1 / prior_variance2)  # the covariance

    out = np.full(3, np.nan + 0j)
    if a.real > 0:
        sd1 = np.sqrt(a)
        sd2 = np.sqrt(d - b * b / a)
        out[0] = a * linear1 + b * linear2 + sd1 * values[0]
        out[1] = b * linear1 + d * linear2 + b / sd1 * values[0] + sd2 * values[1]
        out[2] = np.log(sd1 * sd2)
    return out

"""Gaussian approximations to the likelihood of latent paths, fitted by variational EM.

A *site* is the factor exp(b'h - h'wh / 2) that approximates one observation's likelihood in its
state h. The sites only define the transport, so the posterior is exact however inaccurate they are.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bayesvol.backend.jit import Floats, count
from bayesvol.components.latent import first_order, transport
from bayesvol.components.latent.paths import ar_table, var_table
from bayesvol.kernels.bivariate import pair_logp
from bayesvol.kernels.mean import Regression
from bayesvol.kernels.univariate import shock_logp

ROUNDS = 40
_DAMPING = 0.5
_MAX_STEP = 1.0
LOG_CHI2_MEAN = -np.euler_gamma - np.log(2)
LOG_CHI2_VARIANCE = np.pi**2 / 2


class Approximation:
    """A Gaussian approximate posterior of one or two AR(1) paths, with a site per observation.

    For n observations of k paths, `w` has shape (n, k, k) and `b` has shape (n, k). A single path
    may also have a `measure`, which equals xi + the path + sigma_u times a standard normal error,
    and is NaN where missing.
    """

    measure: Floats | None = None
    xi = 0.0
    sigma_u = 0.5

    def __init__(self, w: Floats, b: Floats, mu: Floats) -> None:
        self.w = w
        self.b = b
        self.mu = mu
        self.phi = np.full(mu.size, 0.9)
        self.sigma = np.full(mu.size, 0.3)
        self._smooth()

    @classmethod
    def of_log_variance(cls, residuals: Floats) -> "Approximation":
        """Return an initial fit from the linear model of ln y^2, valid at any volatility level."""
        usable = np.isfinite(residuals) & (residuals != 0)
        logs = 2 * np.log(np.abs(np.where(usable, residuals, 1.0))) - LOG_CHI2_MEAN
        w = usable / LOG_CHI2_VARIANCE
        mu = (w * logs).sum(axis=0) / w.sum(axis=0)
        start = cls(w[:, :, None] * np.eye(w.shape[1]), w * logs, mu)
        for _ in range(10):
            start._maximise()
            start._smooth()
        return start

    @property
    def sites(self) -> Floats:
        """The sites in the banded layout that the transport takes."""
        n, k = self.b.shape
        sites = np.zeros((2 * k + 1, n * k))
        sites[0] = np.einsum("tii->ti", self.w).ravel()
        sites[-1] = self.b.ravel()
        if k == 2:
            sites[1, ::2] = self.w[:, 1, 0]
        return sites

    def add_measure(self, measure: Floats) -> None:
        """Condition the path on `measure` too. `sites` remain those of the returns alone."""
        self.measure, self.xi = measure, float(np.nanmean(measure - self.mean[:, 0]))
        for _ in range(10):
            self._smooth()
            self._maximise()

    def foresight(self) -> Floats:
        """Return, by t, the gradient of the log-likelihood from t on in the state at t - 1."""
        gradients = self.b - np.einsum("tij,tj->ti", self.w, self.mean)
        ahead = [
            scipy.signal.lfilter([phi], [1, -phi], g[::-1])[::-1]
            for phi, g in zip(self.phi, gradients.T, strict=True)
        ]
        return np.column_stack(ahead)

    def at(self, nodes: Floats) -> Floats:
        """Return the paths (nodes, n, k) at the standard normal `nodes` (nodes, k)."""
        return np.ascontiguousarray(self.mean + np.tensordot(nodes, self._root, axes=(1, 2)))

    def update(self, nodes: Floats, weights: Floats, gradients: Floats) -> None:
        """Refit the sites to the log-likelihood's `gradients` at `self.at(nodes)`.

        The optimal site matches the log-likelihood's expected gradient and Hessian, and Stein's
        lemma gives the Hessian from the gradients alone.
        """
        mean_gradient = np.tensordot(weights, gradients, axes=1)
        moments = np.tensordot(gradients, weights[:, None] * nodes, axes=(0, 0))
        w = positive_part(-moments @ _invert_lower(self._root))
        b = mean_gradient + np.einsum("tij,tj->ti", w, self.mean)
        old_w = self.w
        old_b = self.b
        old_mean = self.mean
        # A strongly correlated pair's log-likelihood is not concave, so a long step can diverge.
        for step_size in _DAMPING * 0.5 ** np.arange(10):
            self.w = old_w + step_size * (w - old_w)
            self.b = old_b + step_size * (b - old_b)
            self._smooth()
            if np.abs(self.mean - old_mean).max() < _MAX_STEP:
                break
        self._maximise()

    def _smooth(self) -> None:
        """Compute the smoothed means, and the covariances from the log-Jacobian's gradient."""
        n, k = self.b.shape
        params = np.concatenate([self.mu, self.sigma, self.phi]).astype(complex)
        raw = ar_table(params, 1, True) if k == 1 else var_table(np.append(params, [0, 0]), True)
        table = raw.real.copy()
        zero = np.zeros(n if k == 1 else (n, k))
        sites = self.sites
        module, shape = (first_order, ()) if k == 1 else (transport, (count(3), count(2)))
        if self.measure is not None:
            sites[0] += np.isfinite(self.measure) / self.sigma_u**2
            sites[-1] += np.nan_to_num(self.measure - self.xi) / self.sigma_u**2
        mean, _, factor = module.colour(table, sites, zero, *shape)
        g = module.colour_adjoint(table, zero, mean, factor, zero, 1.0, *shape)[1]
        self.mean = mean.reshape(n, k)
        self.variance = -2 * g[0].reshape(n, k)
        self._lagged = -g[k].reshape(n, k)[:-1]
        self._root = np.zeros((n, k, k))
        self._root[:, 0, 0] = np.sqrt(self.variance[:, 0])
        if k == 2:
            self._root[:, 1, 0] = -g[1, ::2] / self._root[:, 0, 0]
            self._root[:, 1, 1] = np.sqrt(self.variance[:, 1] - self._root[:, 1, 0] ** 2)

    def _maximise(self) -> None:
        self.mu = self.mean.mean(axis=0)
        x = self.mean - self.mu
        squares = x * x + self.variance
        before = squares[:-1].mean(axis=0)
        after = squares[1:].mean(axis=0)
        cross = (x[1:] * x[:-1] + self._lagged).mean(axis=0)
        self.phi = np.clip(cross / before, -0.9, 0.995)
        self.sigma = np.sqrt(np.clip(after - self.phi * (2 * cross - self.phi * before), 1e-4, 16))
        if self.measure is not None:
            differences = self.measure - self.mean[:, 0]
            self.xi = float(np.nanmean(differences))
            squared_errors = (differences - self.xi) ** 2 + self.variance[:, 0]
            self.sigma_u = float(np.nanmean(squared_errors) ** 0.5)

    def shift(self, change: float) -> None:
        """Move the level by `change` and xi by -`change`; the measure identifies only the sum."""
        self.mu, self.xi = self.mu + change, self.xi - change
        self._smooth()


class PairSites(NamedTuple):
    """Approximations to the log-variances and q = 2 artanh(correlation), with a pilot nu."""

    h: Approximation
    q: Approximation
    nu: float


def fit_pair(y: Floats, correlation: str, student: bool, offset: float) -> PairSites:
    """Fit sites to two centred series whose `correlation` is "none", "constant" or "dynamic"."""
    n = len(y)
    dynamic = correlation == "dynamic"
    h = Approximation.of_log_variance(y)
    level = 0.0
    if correlation != "none":  # estimated from sign concordance, which volatility does not affect
        agreement = np.nan_to_num(np.sign(y).prod(axis=1))
        level = 2 * np.arctanh(np.sin(np.pi / 2 * agreement.sum() / (np.abs(agreement).sum() + 2)))
    q = Approximation(np.full((n, 1, 1), 0.3), np.full((n, 1), 0.3 * level), np.array([level]))
    nu = 10.0 if student else np.inf
    nodes, weights = quadrature(3 if dynamic else 2)
    for _ in range(ROUNDS):
        qs = q.at(nodes[:, 2:])[..., 0] if dynamic else np.full((len(nodes), n), q.mu)
        terms = [
            pair_logp(y, np.zeros(2), h_at, q_at, nu, offset)
            for h_at, q_at in zip(h.at(nodes[:, :2]), np.ascontiguousarray(qs), strict=True)
        ]
        _, g_h, g_q, g_nu = map(np.array, zip(*terms, strict=True))
        h.update(nodes[:, :2], weights, g_h)
        if dynamic:
            q.update(nodes[:, 2:], weights, g_q[..., None])
        elif correlation == "constant":
            q.mu = q.mu + scoring_step(weights, g_q)
        if student:
            nu = next_nu(nu, weights, g_nu)
    return PairSites(h, q, nu)


class SingleSites(NamedTuple):
    """An approximation to the log-variance, with pilot estimates of the other parameters.

    Attributes
    ----------
    shocks
        The residuals, rescaled to have the log-variance `h`. They are NaN where there is no site.
    """

    h: Approximation
    coefficients: Floats
    errors: Floats
    nu: float
    shocks: Floats


def fit_single(
    mean: Regression,
    student: bool,
    offset: float,
    log_factors: Floats | float = 0.0,
    measure: Floats | None = None,
) -> SingleSites:
    """Fit sites to one series, alternating with weighted least squares for its mean.

    The sites approximate the likelihood of the log-variance minus `log_factors`.
    """
    b, errors = mean.least_squares()
    zero = mean.y == 0  # stale prices would bias the fit towards a variance of zero
    if mean.const:  # one volatile period can dominate the sum of squares, and so the mean
        b[0] += np.nanmedian(mean.residuals(b)) * (1 + mean.split(b)[3].sum())

    def shocks(precision: float) -> Floats:
        """Return the residuals, with the variance of the fitted mean added to their squares.

        Otherwise the mean could fit one observation exactly, whose variance would tend to zero.
        """
        e = np.where(zero, np.nan, mean.residuals(b))
        return np.copysign(np.sqrt(e * e + mean.size / precision), e)

    precision = np.full(zero.size, 1 / (np.nanmedian(shocks(np.inf) ** 2) or np.nanvar(mean.y)))
    h = Approximation.of_log_variance((shocks(precision.sum()) * np.exp(-log_factors / 2))[:, None])
    if measure is not None:
        h.add_measure(measure)
    nu = 10.0 if student else np.inf
    nodes, weights = quadrature(1)
    for _ in range(ROUNDS):
        e = shocks(precision.sum())
        levels = h.at(nodes)[..., 0] + log_factors
        terms = [shock_logp(e, level, nu, offset) for level in levels]
        _, g_e, g_h, g_nu = map(np.array, zip(*terms, strict=True))
        precision = np.divide(-weights @ g_e, e, out=np.zeros(e.size), where=np.abs(e) > 0)
        b, errors = mean.refine(b, precision)
        h.update(nodes, weights, g_h[..., None])
        if measure is not None:
            h.shift(scoring_step(weights, g_h))
        if student:
            nu = next_nu(nu, weights, g_nu)
    h.b[zero & ~np.isnan(mean.residuals(b))] = -0.5
    return SingleSites(h, b, errors, nu, e * np.exp(-log_factors / 2))


def tilts(*paths: Approximation) -> Floats:
    """Return the particle filters' exponential tilts, from the `foresight` of the paths.

    A tilt is zero where it is too small to justify resampling.
    """
    gradients = np.hstack([path.foresight() for path in paths])
    variances = np.hstack([np.median(path.variance, axis=0) for path in paths])
    shift = (gradients**2 * variances).sum(axis=1)
    return gradients * (shift > 1)[:, None]


def next_nu(nu: float, weights: Floats, scores: Floats) -> float:
    """Return nu after one scoring step, clipped to the range where the usual priors have mass."""
    return float(np.clip(2 + (nu - 2) * np.exp(scoring_step(weights, scores * (nu - 2))), 2.5, 30))


def quadrature(size: int) -> tuple[Floats, Floats]:
    """Return Gauss-Hermite nodes (count, size) and weights for a standard normal vector."""
    points, weights = np.polynomial.hermite_e.hermegauss(5 if size == 1 else 3)
    indices = np.indices([points.size] * size).reshape(size, -1).T
    return points[indices], (weights / weights.sum())[indices].prod(axis=1)


def scoring_step(weights: Floats, scores: Floats) -> float:
    """Return a damped scoring step for a scalar parameter, from pointwise scores at each node."""
    mean = np.tensordot(weights, scores, axes=1)
    information = weights @ np.square(scores).sum(axis=1)
    return float(np.clip(mean.sum() / (information + 1), -0.5, 0.5))


def _invert_lower(root: Floats) -> Floats:
    inverse = np.zeros_like(root)
    for i in range(root.shape[1]):
        inverse[:, i, i] = 1 / root[:, i, i]
    if root.shape[1] == 2:
        inverse[:, 1, 0] = -root[:, 1, 0] * inverse[:, 0, 0] * inverse[:, 1, 1]
    return inverse


def positive_part(w: Floats) -> Floats:
    """Return positive semi-definite curvatures near `w`, so that the transport exists.

    They are rescaled to keep the total of each diagonal element, by a factor of at least 0.2.
    """
    diagonal = np.einsum("tii->ti", w)
    kept = np.maximum(diagonal, 0)
    kept *= np.maximum(diagonal.sum(axis=0), 0.2 * kept.sum(axis=0)) / (kept.sum(axis=0) + 1e-300)
    positive = kept[:, :, None] * np.eye(w.shape[1])
    if w.shape[1] == 2:
        limit = 0.999 * np.sqrt(kept.prod(axis=1))
        cross = np.clip(0.5 * (w[:, 0, 1] + w[:, 1, 0]), -limit, limit)
        positive[:, 0, 1] = positive[:, 1, 0] = cross
    return positive

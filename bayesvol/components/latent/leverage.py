"""The sites of a log-variance with leverage, in the form that `stencils` describes.

Leverage makes each return informative about the next shock to the path. The posterior of the path
then differs from that of a pilot estimate without leverage, so the sites are fitted again.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesvol.backend.jit import Floats
from bayesvol.components.latent import first_order, stencils
from bayesvol.components.latent.paths import ar_table
from bayesvol.components.latent.sites import SingleSites, positive_part, quadrature
from bayesvol.kernels.univariate import shock_logp

TAIL_RANGE = 0.07  # about two posterior standard deviations of 1 / nu
_MOST_MOVE = 5.0  # of a log-variance from the pilot's; more suggests that the iteration has failed
_WIDTHS = np.array([3.0, 1.0, 1.8, 1.0])  # they keep a poorly identified path near the pilot's
_ONE = np.ones(1)


class Errors(NamedTuple):
    """The errors that the sites assume, which are Student t errors as in `kernels.student`.

    Leverage acts on the whole error if `is_whole` is true, and otherwise on its normal factor.
    """

    nu: float
    offset: float
    is_whole: bool


class LeverageSites(NamedTuple):
    """The sites of the returns, and the linearisation of their errors.

    Attributes
    ----------
    alpha, gamma
        The linearisation alpha - gamma h of the part of each error on which leverage acts.
    by_residual
        The approximate derivative of that part in the rescaled residual.
    """

    w: Floats
    b: Floats
    alpha: Floats
    gamma: Floats
    by_residual: Floats

    @property
    def features(self) -> Floats:
        """The rows that `stencils.stencil` weights."""
        return stencils.features(self.w, self.b, self.alpha, self.gamma)


class LeverageFit(NamedTuple):
    """A normal approximation to the posterior of each log-variance, which determines the sites."""

    pilot: SingleSites
    errors: Errors
    mean: Floats
    variance: Floats

    @property
    @np.errstate(all="ignore")
    def sites(self) -> LeverageSites:
        """The sites that are optimal if each log-variance has this normal distribution."""
        pilot, errors, mean, variance = self
        shocks = pilot.shocks
        nodes, weights = quadrature(1)
        sd = np.sqrt(variance)
        levels = mean + sd * nodes
        g_h = np.array([shock_logp(shocks, level, errors.nu, errors.offset)[2] for level in levels])
        if errors.is_whole:
            z = shocks * np.exp(-levels / 2)
        else:
            z = np.sign(shocks) * np.sqrt(np.maximum(2 * g_h + 1, 0))
        w = positive_part((-(weights * nodes[:, 0]) @ g_h / sd)[:, None, None]).ravel()
        gamma = -(weights * nodes[:, 0]) @ z / sd
        expected = weights @ z
        b = np.where(np.isnan(shocks), pilot.h.b[:, 0], weights @ g_h + w * mean)
        return LeverageSites(w, b, expected + gamma * mean, gamma, expected / shocks)

    @np.errstate(all="ignore")
    def tail_features(self) -> tuple[float, Floats, Floats]:
        """Return a central value of 1 / nu, and the features for lighter and for heavier tails.

        Those are at the values of 1 / nu that are `TAIL_RANGE` below and above the centre. Any
        weighted mean of the two gives a valid transport.
        """
        centre = max(1 / self.errors.nu, 1.03 * TAIL_RANGE)  # the lighter tails need a finite nu
        lighter, heavier = (
            self._replace(errors=self.errors._replace(nu=1 / (centre + change))).sites.features
            for change in (-TAIL_RANGE, TAIL_RANGE)
        )
        return centre, lighter, heavier


@np.errstate(all="ignore")
def fit(pilot: SingleSites, errors: Errors, lead: int, rounds: int) -> LeverageFit:
    """Return the path's approximate posterior under leverage.

    Each round maximises the marginal likelihood that the current sites imply, and then matches the
    sites to the smoothed path. `lead` is that of `LogVariance`.
    """
    h = pilot.h
    fitted = LeverageFit(pilot, errors, h.mean[:, 0], h.variance[:, 0])
    x = np.concatenate([h.mu, np.log(h.sigma), [0.0], np.arctanh(h.phi)])
    bounds = np.column_stack([x - _WIDTHS, x + _WIDTHS])
    for _ in range(rounds):
        sites = fitted.sites
        # The site of a return of zero is unbounded, and would draw the path to minus infinity.
        model = _LinearModel(sites._replace(b=np.where(np.isnan(pilot.shocks), 0.0, sites.b)), lead)
        x = minimize(model.loss, x, method="L-BFGS-B", bounds=bounds, tol=1e-5).x
        mean, variance = model.smoothed(x)
        if not np.abs(mean - h.mean[:, 0]).max() < _MOST_MOVE:
            break
        fitted = LeverageFit(pilot, errors, mean, variance)
    return fitted


class _LinearModel:
    """An AR(1) path with these sites, whose parameters are mu, ln sigma, artanh rho, artanh phi."""

    def __init__(self, sites: LeverageSites, lead: int) -> None:
        self._features = sites.features
        self._lead = lead
        padded = np.pad(sites.features, [(0, 0), (1, 0)])
        self._terms = stencils.terms_of(padded[None], ar=1, ma=0, width=1, lead=lead)

    def loss(self, x: Floats) -> float:
        """Return minus the log marginal likelihood, less a constant. Laplace's formula is exact."""
        mu, sigma, rho, phi = self._natural(x)
        table, path, log_jacobian, _ = self._solved(x)
        w, b, is_observed, _, gamma, _, alpha = self._features
        h = mu + self._at_returns(path)
        eta = is_observed * (path[1:] - phi * path[:-1]) / sigma
        residual = eta - rho * (alpha - gamma * h)
        unexplained = 1 - rho * rho
        by_leverage = (
            eta @ eta - residual @ residual / unexplained - is_observed.sum() * np.log(unexplained)
        )
        return -(
            first_order.path_logp(table, path)[0]
            + log_jacobian
            + (b - w * h / 2) @ h
            + by_leverage / 2
        )

    def smoothed(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of each return's log-variance."""
        table, path, _, factor = self._solved(x)
        zero = np.zeros(path.size)
        g_sites = first_order.colour_adjoint(table, zero, path, factor, zero, 1.0)[1]
        return x[0] + self._at_returns(path), self._at_returns(-2 * g_sites[0])

    def _solved(self, x: Floats) -> tuple[Floats, Floats, float, Floats]:
        """Return the path's coefficient table, and the result of its transport at zero noise."""
        mu, sigma, rho, phi = self._natural(x)
        table = ar_table(np.array([0, sigma, phi], complex), 1, True).real.copy()
        params = np.array([mu, sigma, rho, phi], complex)
        weights = stencils.stencil(params, 1, 1, self._lead, len(self._features)).real.copy()
        sites = stencils.summed_sites(weights, _ONE, *self._terms)
        return table, *first_order.colour(table, sites, np.zeros(sites.shape[1]))

    def _at_returns(self, path: Floats) -> Floats:
        return path[:-1] if self._lead else path[1:]

    @staticmethod
    def _natural(x: Floats) -> tuple[float, float, float, float]:
        return x[0], np.exp(x[1]), np.tanh(x[2]), np.tanh(x[3])

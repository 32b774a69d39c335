"""Stochastic volatility by quasi-maximum likelihood."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible
from bayesvol.components.latent.sites import LOG_CHI2_MEAN, LOG_CHI2_VARIANCE
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.inference.filtering.filtered import Filtered
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.inference.mle.likelihood import Likelihood, Maximum
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import inference
from bayesvol.kernels.polynomials import from_partial, to_partial
from bayesvol.model.specification import Specification
from bayesvol.params.parameters import element_names
from bayesvol.params.values import coefficients, shocks
from bayesvol.results.result import Criterion, Scoring

_MAX_PARTIAL = 0.9999
_CHI2_95 = 3.84


class SVEstimate(Estimate):
    """A quasi-maximum likelihood fit of SV, whose likelihood and residuals are those of ln e_t^2.

    Attributes
    ----------
    params
        The estimates of `mu`, `phi`, `theta` and `sigma` as in `bv.SV`, and the `intercept` mu (1 -
        sum phi).
    """

    model: Any

    @cached_property
    def mean(self) -> pd.Series:
        """The least-squares coefficients of the mean, which is removed before the SV fit."""
        const, *others = coefficients(self._point)
        values = np.hstack([[const] if self.model.const else [], *others])
        return pd.Series(values, self.model.family.mean.labels(self.returns), dtype=float)

    @cached_property
    def variance(self) -> pd.DataFrame:
        """The variance exp(h_t), at the `filtered` and the `smoothed` estimate of h_t."""
        kalman = self._kalman
        states = {"filtered": kalman.filtered_state[0], "smoothed": kalman.smoothed_state[0]}
        return np.exp(pd.DataFrame(states, self.returns.index) + float(self._point["mu"]))

    @cached_property
    def pointwise(self) -> pd.Series:
        """The quasi-log-likelihood of each observation's ln e^2."""
        return pd.Series(self._kalman.llf_obs, self.returns.index)[~np.isnan(self._logs)]

    @property
    def scored_dates(self) -> pd.Index:
        return self.pointwise.index

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The one-step forecast errors of ln e^2, divided by their standard deviations."""
        errors = self._kalman.forecasts_error[0] / np.sqrt(self._kalman.forecasts_error_cov[0, 0])
        return pd.DataFrame(errors, self.returns.index, self.returns.names)[~np.isnan(self._logs)]

    def _volatility(self, kind: str) -> pd.DataFrame:
        return self.variance[kind].to_frame(self.returns.names[0]) ** 0.5

    @property
    def fitted_lags(self) -> int:
        """The number of fitted ARMA coefficients of ln e^2, where sigma counts as an MA term."""
        return self.model.vol_ar + self.model.vol_ma + 1

    @property
    def likelihoods(self) -> tuple[str, ...]:
        return ()

    def criterion(self, name: str, scoring: Scoring) -> Criterion:
        if scoring.ic == "marginal":
            return super().criterion(name, scoring)
        raise SpecificationError(
            f"{name!r} has a quasi-likelihood of log squared returns, which cannot be compared "
            "with a likelihood of returns. Fit bv.SV instead."
        )

    def state(self) -> Filtered:
        return self._state

    @cached_property
    def _state(self) -> Filtered:
        """The exact filter of `bv.SV` at the estimates, rather than the Kalman approximation."""
        return Filtered.through(self.model, self.returns, self._verdict, self._point, fitted=True)

    @cached_property
    def _logs(self) -> Floats:
        return _log_squares(shocks(self.returns, self._point))

    @cached_property
    def _kalman(self) -> Any:
        p = self._point
        phi, theta = (np.array(p.get(name, ()), float, ndmin=1) for name in ("phi", "theta"))
        x = np.hstack([p["mu"], to_partial(phi, 1), to_partial(theta, -1), p["sigma"]])
        return _StateSpace(self._logs, phi.size, theta.size).smooth(x, return_ssm=True)


def _log_squares(e: Floats) -> Floats:
    """Return ln e^2 less the mean of ln z^2, with NaN where e is exactly zero."""
    return 2 * np.log(np.abs(np.where(e == 0, np.nan, e))) - LOG_CHI2_MEAN


class _StateSpace(MLEModel):
    """The state-space form mu + ARMA + noise of the bias-corrected ln e^2.

    The lag polynomials are parameterised by their partial autocorrelations.
    """

    def __init__(self, logs: Floats, p: int, q: int) -> None:
        size = max(p, q + 1)
        super().__init__(logs, k_states=size, k_posdef=1, initialization="stationary")
        self.p = p
        self.q = q
        self["design", 0, 0] = 1.0
        self["selection", 0, 0] = 1.0
        self["obs_cov", 0, 0] = LOG_CHI2_VARIANCE
        self["transition"] = np.eye(size, k=1)
        self.ssm.tolerance = 0  # switching to the steady state would make scores discontinuous

    def natural(self, x: np.ndarray) -> np.ndarray:
        """Return mu, phi, theta, sigma and the intercept, from the optimiser's vector `x`."""
        phi = from_partial(x[1 : 1 + self.p].astype(complex), 1)
        theta = from_partial(x[1 + self.p : -1].astype(complex), -1)
        values = np.hstack([x[0], phi, theta, x[-1], x[0] * (1 - phi.sum())])
        return values if np.iscomplexobj(x) else values.real

    def update(self, params: np.ndarray, *args: Any, **kwargs: Any) -> None:
        mu, phi, theta, rest = np.split(self.natural(params), np.cumsum([1, self.p, self.q]))
        self["obs_intercept", 0, 0] = mu[0]
        self["state_cov", 0, 0] = rest[0] ** 2
        self["transition", : self.p, 0] = phi
        self["selection", 1 : 1 + self.q, 0] = theta

    def likelihood(self) -> Likelihood:
        def terms(x: Floats) -> tuple[Floats, Floats]:
            stepped = [self.loglikeobs(z, complex_step=True) for z in x + 1e-9j * np.eye(x.size)]
            return stepped[0].real, np.imag(stepped) * 1e9

        edges = np.full(self.p + self.q, _MAX_PARTIAL)
        return Likelihood(terms, np.r_[-np.inf, -edges, 1e-4], np.r_[np.inf, edges, np.inf])

    def search(self, *more: Floats) -> Maximum:
        level = np.nanmean(self.endog)
        later = np.zeros(max(self.p - 1, 0) + self.q)
        pairs = [(0.97, 0.15), (0.8, 0.4), (0.2, 0.8)]
        starts = [np.r_[level, [phi][: self.p], later, sigma] for phi, sigma in pairs]
        if self.p > 1:  # a last partial autocorrelation of zero gives the model with one lag fewer
            shorter = _StateSpace(self.endog[:, 0], self.p - 1, self.q).search()
            starts.append(np.insert(shorter.x, self.p, 0.0))
        if self.q > 1 and self.p <= 2:
            shorter = _StateSpace(self.endog[:, 0], self.p, self.q - 1).search()
            starts.append(np.insert(shorter.x, self.p + self.q, 0.0))
        return maximise(self.likelihood(), [*starts, *more])


@interruptible
def estimate(specification: Specification, returns: Returns) -> SVEstimate:
    """Fit an SV model with normal errors and no leverage to its checked `returns`."""
    family = cast(SVDefinition, specification.family)
    bound = family.bound_to(returns)
    bound.advise()
    p = family.log_variance.ar
    q = family.log_variance.ma
    regression = family.mean.regression(returns)
    least_squares = regression.least_squares()[0]
    logs = _log_squares(regression.residuals(least_squares))
    model = _StateSpace(logs, p, q)
    warnings = []
    if q:
        without_ma = _StateSpace(logs, p, 0).search()
        starts = [np.insert(without_ma.x, -1, np.full(q, r)) for r in (0, 0.5, -0.5)]
        maximum = model.search(*starts)
        if (gain := maximum.loglik - without_ma.loglik) < _CHI2_95 / 2:
            warnings.append(
                f"The moving-average term is barely identified: it raises the log-likelihood by "
                f"only {max(gain, 0):.3f}. Do not trust theta or sigma; prefer vol_ma=0."
            )
    else:
        maximum = model.search()
    if not maximum.tangent[-1].any():
        warnings.append("sigma is zero: the variance looks constant, and phi is not identified.")
    on_bound = np.any(model.likelihood().bounds_reached(maximum.x), axis=0)[1:-1]
    if on_bound[:p].any():
        warnings.append(
            "phi is on the bound of stationarity, so shocks to the log-variance never decay, and "
            "mu is poorly identified."
        )
    if on_bound[p:].any():
        warnings.append("theta is on the bound of invertibility, so it is not identified.")

    names = ["mu", *element_names("phi", p), *element_names("theta", q), "sigma", "intercept"]
    mu, phi, theta, sigma, _ = np.split(model.natural(maximum.x), np.cumsum([1, p, q, 1]))
    values = {"mu": mu, "phi": phi, "theta": theta, "sigma": sigma}
    values |= family.mean.by_name(returns, least_squares)
    point = {x.name: values[x.name].reshape(x.shape) for x in bound.parameters}
    estimates = inference(model.likelihood(), maximum, names, model.natural, warnings)
    title = f"ARMA({p},{q}) SV by quasi-likelihood"
    return SVEstimate.announced(title, specification, returns, estimates, point)

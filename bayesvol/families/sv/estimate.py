"""Stochastic volatility by quasi-maximum likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

from bayesvol.core.values import Values
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Zeros, as_returns
from bayesvol.estimation.estimate import Estimate, element_names, inference
from bayesvol.estimation.likelihood import Likelihood, Peak
from bayesvol.estimation.mean import checked_mean, mean_names
from bayesvol.estimation.optimise import maximise
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.families.sv.step import SVStep
from bayesvol.forecasting.filtered import Filtered
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.polynomials import from_partial
from bayesvol.kernels.sites import LOG_CHI2_MEAN, LOG_CHI2_VARIANCE
from bayesvol.options import MOST_LAGS, whole

_EDGE = 0.9999
_CHI2_95 = 3.84


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SVEstimate(Estimate):
    """A quasi-likelihood fit of SV. Its likelihood and residuals are those of ln e_t^2.

    Attributes
    ----------
    params
        `mu`, `phi`, `theta` and `sigma` as in `bv.SV`, and the `intercept` mu (1 - sum phi).
    mean
        The least-squares coefficients of the mean, which were taken out first.
    variance
        exp(h_t) at the `filtered` and the `smoothed` estimate of h_t.
    """

    mean: pd.Series
    variance: pd.DataFrame
    _values: Values
    _options: dict[str, Any]

    def volatility(self) -> pd.DataFrame:
        """At the smoothed estimate of h_t."""
        return self.variance["smoothed"].to_frame(self._returns.names[0]) ** 0.5

    @property
    def _equations(self) -> list[str]:
        return [
            "ln e[t]^2 = h[t] + ln z[t]^2,  with ln z^2 taken as normal",
            "h[t] = mu + sum phi[i] (h[t-i] - mu) + sigma (eta[t] + sum theta[j] eta[t-j])",
        ]

    @property
    def _mean_terms(self) -> int:
        """ln e^2 is an ARMA series, whose moving average sigma sets too."""
        return self._values["phi"].size + self._values["theta"].size + 1

    def _filtered(self) -> Filtered:
        return self._state

    @cached_property
    def _state(self) -> Filtered:
        """The exact filter of `bv.SV` at the estimates, rather than the Kalman approximation."""
        p = self._values
        step = SVStep(
            self._returns,
            [p],
            LogVariance(p["phi"].size, p["theta"].size, False, True),
            "normal",
            False,
        )
        state = Filtered.from_start(self.title, self._returns, step, p["ar"].size)
        return self._noted(replace(state, log_scores=state.log_scores[:0]))


class _StateSpace(MLEModel):
    """ln e^2 less its known bias, as mu + ARMA + noise. Polynomials are given by their partials."""

    def __init__(self, logs: Floats, p: int, q: int) -> None:
        size = max(p, q + 1)
        super().__init__(logs, k_states=size, k_posdef=1, initialization="stationary")
        self.p, self.q = p, q
        self["design", 0, 0], self["selection", 0, 0] = 1.0, 1.0
        self["obs_cov", 0, 0], self["transition"] = LOG_CHI2_VARIANCE, np.eye(size, k=1)
        self.ssm.tolerance = 0  # stopping at the steady state would put a step in the scores

    def natural(self, x: np.ndarray) -> np.ndarray:
        """mu, phi, theta, sigma and the intercept."""
        phi = from_partial(x[1 : 1 + self.p].astype(complex), 1)
        theta = from_partial(x[1 + self.p : -1].astype(complex), -1)
        values = np.hstack([x[0], phi, theta, x[-1], x[0] * (1 - phi.sum())])
        return values if np.iscomplexobj(x) else values.real

    def update(self, params: np.ndarray, *args: Any, **kwargs: Any) -> None:
        mu, phi, theta, rest = np.split(self.natural(params), np.cumsum([1, self.p, self.q]))
        self["obs_intercept", 0, 0], self["state_cov", 0, 0] = mu[0], rest[0] ** 2
        self["transition", : self.p, 0], self["selection", 1 : 1 + self.q, 0] = phi, theta

    def likelihood(self) -> Likelihood:
        def terms(x: Floats) -> tuple[Floats, Floats]:
            stepped = [self.loglikeobs(z, complex_step=True) for z in x + 1e-9j * np.eye(x.size)]
            return stepped[0].real, np.imag(stepped) * 1e9

        edges = np.full(self.p + self.q, _EDGE)
        return Likelihood(terms, np.r_[-np.inf, -edges, 1e-4], np.r_[np.inf, edges, np.inf])

    def search(self, *more: Floats) -> Peak:
        level, later = np.nanmean(self.endog), np.zeros(max(self.p - 1, 0) + self.q)
        pairs = [(0.97, 0.15), (0.8, 0.4), (0.2, 0.8)]
        starts = [np.r_[level, [phi][: self.p], later, sigma] for phi, sigma in pairs]
        if self.p > 1:  # a last partial autocorrelation of zero gives the model with one lag fewer
            shorter = _StateSpace(self.endog[:, 0], self.p - 1, self.q).search()
            starts.append(np.insert(shorter.x, self.p, 0.0))
        if self.q > 1 and self.p <= 2:
            shorter = _StateSpace(self.endog[:, 0], self.p, self.q - 1).search()
            starts.append(np.insert(shorter.x, self.p + self.q, 0.0))
        return maximise(self.likelihood(), [*starts, *more])


def sv(
    y: SeriesLike,
    vol_ar: int = 1,
    vol_ma: int = 0,
    *,
    ar: int = 0,
    ma: int = 0,
    const: bool = True,
    x: SeriesLike = None,
    zeros: Zeros = "keep",
) -> SVEstimate:
    """Fit an ARMA log-variance by the Kalman filter on log squared residuals.

    ln e_t^2 = h_t + ln z_t^2, and the last term is treated as normal with its true mean and
    variance. Gaps, and residuals of exactly zero, are skipped. Options are those of `bv.SV`.
    """
    p, q = whole("vol_ar", vol_ar, 0, MOST_LAGS), whole("vol_ma", vol_ma, 0, MOST_LAGS)
    returns = as_returns(y, series=1, x=x, zeros=zeros)
    regression = checked_mean(returns, const, ar, ma)
    coefficients = regression.least_squares()[0]
    e = regression.residuals(coefficients)
    logs = 2 * np.log(np.abs(np.where(e == 0, np.nan, e))) - LOG_CHI2_MEAN
    seen, model, doubts = ~np.isnan(logs), _StateSpace(logs, p, q), []
    if q:
        plain = _StateSpace(logs, p, 0).search()
        peak = model.search(
            *(np.r_[plain.x[:-1], np.full(q, r), plain.x[-1]] for r in (0, 0.5, -0.5))
        )
        if (gain := peak.loglik - plain.loglik) < _CHI2_95 / 2:
            doubts.append(
                f"The moving-average term is barely identified: it raises the log-likelihood by "
                f"only {max(gain, 0):.3f}. Do not trust theta or sigma; prefer vol_ma=0."
            )
    else:
        peak = model.search()
    if not peak.tangent[-1].any():
        doubts.append("sigma is zero: the variance looks constant, and phi is not identified.")
    on_edge = np.any(model.likelihood().bounds_reached(peak.x), axis=0)[1:-1]
    if on_edge[:p].any():
        doubts.append(
            "phi is on the bound of stationarity, so shocks to the log-variance never fade, and "
            "mu means little."
        )
    if on_edge[p:].any():
        doubts.append("theta is on the bound of invertibility, so it is not identified.")

    names = ["mu", *element_names("phi", p), *element_names("theta", q), "sigma", "intercept"]
    result = model.smooth(peak.x, return_ssm=True)
    states = {"filtered": result.filtered_state[0], "smoothed": result.smoothed_state[0]}
    residuals = result.forecasts_error[0] / np.sqrt(result.forecasts_error_cov[0, 0])
    mu, phi, theta, rest = np.split(model.natural(peak.x), np.cumsum([1, p, q]))
    values = dict(
        zip(
            ("const", "ar", "coef", "ma"),
            map(np.asarray, regression.split(coefficients)),
            strict=True,
        )
    )
    options: dict[str, Any] = {"vol_ar": p, "vol_ma": q, "ar": ar, "ma": ma, "const": const}
    return SVEstimate(
        _values=values | {"mu": mu[0], "phi": phi, "theta": theta, "sigma": rest[0]},
        _options=options,
        _again=partial(sv, **options),
        title=f"ARMA({p},{q}) SV by quasi-likelihood",
        pointwise=pd.Series(result.llf_obs, returns.index)[seen],
        residuals=pd.DataFrame(residuals, returns.index, returns.names)[seen],
        mean=pd.Series(coefficients, mean_names(regression, returns), dtype=float),
        variance=np.exp(pd.DataFrame(states, returns.index) + peak.x[0]),
        _returns=returns,
        **inference(model.likelihood(), peak, names, model.natural, doubts),
    )

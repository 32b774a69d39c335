"""GARCH(p, q) by maximum likelihood."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, unbroken_returns
from bayesvol.estimation.estimate import Estimate, at_zero, element_names, inference, lr_test
from bayesvol.estimation.likelihood import Likelihood, Peak
from bayesvol.estimation.mean import checked_mean, mean_names
from bayesvol.estimation.optimise import maximise
from bayesvol.families.garch.step import GARCHStep
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import Regression
from bayesvol.options import ERRORS, Errors, flag, garch_orders, one_of, tail_offset
from bayesvol.variances.garch import STARTS, variance_logp, variance_slopes, variances

# (alpha, beta): a likelihood often has peaks at both high and low persistence.
_STARTS = [(0.08, 0.9), (0.02, 0.975), (0.25, 0.6), (0.25, 0.05), (0.002, 0.998)]
_MOST_NU = 500.0
_MOST_NESTED = 3  # lags of the models from whose fits a longer one starts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GARCHEstimate(Estimate):
    """A maximum-likelihood fit of GARCH.

    Attributes
    ----------
    variance
        h_t on each date.
    """

    variance: pd.Series
    _options: dict[str, Any]
    _values: dict[str, Floats]

    def volatility(self) -> pd.DataFrame:
        return self.variance.to_frame() ** 0.5

    def lr_tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests of normal errors and of constant variance, where they apply."""
        nested: dict[str, dict[str, Any]] = {}
        if self._options["errors"] != "normal":
            nested["normal errors"] = {"errors": "normal"}
        if self._options["p"]:
            nested["constant variance"] = {"p": 0, "q": 0, "leverage": False}
        tests = {
            name: vars(lr_test(_fit(self._returns, **self._options | change), self))
            for name, change in nested.items()
        }
        return pd.DataFrame.from_dict(tests, orient="index")

    @property
    def _mean_terms(self) -> int:
        return self._options["ar"]

    def _forward(self) -> GARCHStep:
        return GARCHStep(
            self._returns, [self._values], self._options["errors"], self._options["start"], True
        )


def garch(
    y: SeriesLike,
    p: int = 1,
    q: int = 1,
    *,
    ar: int = 0,
    const: bool = True,
    errors: Errors = "normal",
    leverage: bool = False,
    start: Literal["first", "presample", "omega"] = "presample",
    x: SeriesLike = None,
    zeros: Zeros = "keep",
) -> GARCHEstimate:
    """Fit the model of `bv.GARCH` by maximum likelihood, from several starts.

    alpha + beta is free to pass 1. The default `start` is that of the benchmark of Fiorentini,
    Calzolari and Panattoni: the presample variance and squared residual are the mean squared
    residual.
    """
    p, q = garch_orders(p, q, flag("leverage", leverage))
    returns = unbroken_returns(y, series=1, x=x, zeros=zeros)
    regression = checked_mean(returns, const, ar)
    options = {"errors": one_of("errors", errors, ERRORS), "start": one_of("start", start, STARTS)}
    return _fit(
        returns,
        p=p,
        q=q,
        ar=regression.ar,
        const=regression.const,
        leverage=bool(leverage),
        **options,
    )


class _Search:
    """The likelihood over (mean, omega, alpha, alpha + gamma, beta, 1 / nu), at unit variance.

    Searching over alpha + gamma and 1 / nu makes every constraint a simple bound.
    """

    def __init__(
        self, mean: Regression, p: int, q: int, errors: str, leverage: bool, start: str
    ) -> None:
        self.rough = mean.least_squares()[0]
        self.unit = float(np.sqrt(np.nanmean(mean.residuals(self.rough) ** 2)))
        # The mean moves along orthonormal directions, whatever its regressors' units and origins.
        design = mean.slopes(self.rough)[:, mean.ar :]
        basis, triangle = np.linalg.qr(design.T)
        self.design = np.sqrt(len(basis)) * basis.T.copy()
        self.steps = np.sqrt(len(basis)) * self.unit * np.linalg.inv(triangle)
        self.e = mean.residuals(self.rough)[mean.ar :] / self.unit
        self.p, self.q, self.leverage, self.student = p, q, leverage, errors != "normal"
        self.start, self.offset = STARTS[start], tail_offset(errors)
        self.cuts = np.cumsum([mean.size, 1, p, p * leverage, q])
        lower: list[Any] = [np.full(mean.size, -np.inf), 1e-12, np.zeros(p + p * leverage + q)]
        upper = [np.full(self.cuts[3], np.inf), np.ones(q)]
        tails = [[1 / _MOST_NU], [1 / (self.offset + 0.05)]] if self.student else [[], []]
        self.likelihood = Likelihood(
            self._terms, np.hstack(lower + tails[0]), np.hstack(upper + tails[1])
        )

    def starts(self) -> list[Floats]:
        nu = [1 / 6] * self.student
        square = (6 - self.offset) / 4 if self.student else 1.0
        found = []
        for alpha, beta in _STARTS if self.p else [(0.0, 0.0)]:
            beta, alphas = (
                beta * (self.q > 0),
                np.full(self.p * (1 + self.leverage), alpha / max(self.p, 1)),
            )
            omega = max(1 - alpha - beta, 1e-4) / square
            for lag in range(max(self.q, 1)):  # the memory may sit at any lag
                betas = beta * (np.arange(self.q) == lag)
                found.append(np.hstack([np.zeros(self.cuts[0]), omega, alphas / square, betas, nu]))
        return found

    def extended(self, nested: "_Search", x: Floats) -> Floats:
        """The point here that is the same model as `x` is in a search with fewer terms."""
        b, omega, alpha, negative, beta, tail = np.split(x, nested.cuts)
        if self.leverage and not nested.leverage:
            negative = alpha

        def padded(values: Floats, size: int) -> Floats:
            return np.pad(values, (0, size - values.size))

        lags = padded(alpha, self.p), padded(negative, self.p * self.leverage), padded(beta, self.q)
        return np.hstack([b, omega, *lags, tail])

    def state(self, x: Floats) -> tuple[Floats, Floats]:
        """The rescaled residuals and variances."""
        b, omega, alpha, negative, beta, _ = np.split(x, self.cuts)
        e, gamma = self.e - b @ self.design, negative - alpha[: negative.size]
        return e, variances(e, omega[0], alpha, gamma, beta, self.start, 0)

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        _, _, alpha, negative, beta, tail = np.split(x, self.cuts)
        (e, h), nu = self.state(x), 1 / tail[0] if self.student else np.inf
        logp, g_e, g_h, g_nu = variance_logp(e, h, nu, self.offset)
        gamma = negative - alpha[: negative.size]
        scores = g_h * variance_slopes(e, -self.design, alpha, gamma, beta, h, self.start)
        scores[: self.cuts[0]] -= g_e * self.design
        scores[self.cuts[1] :][: negative.size] -= scores[self.cuts[2] : self.cuts[3]]
        return logp, np.vstack([scores, -g_nu * nu**2]) if self.student else scores

    def natural(self, x: Floats) -> Floats:
        """The parameters in the caller's unit; it takes complex arguments too."""
        b, omega, alpha, negative, beta, tail = np.split(x, self.cuts)
        mean = self.rough + self.steps @ b
        return np.hstack(
            [mean, omega * self.unit**2, alpha, negative - alpha[: negative.size], beta, 1 / tail]
        )


def _climb(
    mean: Regression, p: int, q: int, errors: str, leverage: bool, start: str
) -> tuple[_Search, Peak]:
    """The search also starts from the fits that it nests, so that it ends no lower than they."""

    @cache
    def climb(p: int, q: int, leverage: bool) -> tuple[_Search, Peak]:
        search, simpler = _Search(mean, p, q, errors, leverage, start), []
        if p > 1:
            simpler.append(climb(min(p - 1, _MOST_NESTED), min(q, _MOST_NESTED), leverage))
        if q > 1:
            simpler.append(climb(min(p, _MOST_NESTED), min(q - 1, _MOST_NESTED), leverage))
        if leverage:
            simpler.append(climb(p, q, False))
        starts = search.starts() + [search.extended(nested, peak.x) for nested, peak in simpler]
        return search, maximise(search.likelihood, starts)

    return climb(p, q, leverage)


def _bounds(search: _Search, x: Floats) -> tuple[list[str], list[str]]:
    """What it means that estimates are on their bounds: the doubts, and the mere remarks."""
    at_lower, at_upper = search.likelihood.bounds_reached(x)
    _, omega, alpha, negative, beta, normal = np.split(at_lower, search.cuts)
    *_, whole_beta, least_nu = np.split(at_upper, search.cuts)
    if search.q and alpha.all() and negative.all():
        doubt = "alpha is zero, so shocks do not move the variance and beta is not identified."
        return [doubt], []
    doubts, alphas = [], element_names("alpha", search.p)
    sums = [f"{name} + {name.replace('alpha', 'gamma')}" for name in alphas[: negative.size]]
    names = np.array([*alphas, *sums, *element_names("beta", search.q)], str)
    remarks = at_zero(names[np.hstack([alpha, negative, beta])].tolist())
    if omega.any():
        remarks.append(
            "omega is on its bound of zero, so the variance has no level to return to, and long "
            "forecasts drift."
        )
    if whole_beta.any():
        doubts.append("beta is on its bound of 1, so the variance can never fall.")
    if normal.any():
        remarks.append(f"nu is on its bound of {_MOST_NU:g}: the errors look normal.")
    if least_nu.any():
        doubts.append(
            "nu is on its lower bound: the tails are heavier than these errors allow, so the "
            "variance means little. Look for stale prices, or try errors='t-scale'."
        )
    return doubts, remarks


def _fit(
    returns: Returns,
    *,
    p: int,
    q: int,
    ar: int,
    const: bool,
    errors: str,
    leverage: bool,
    start: str,
) -> GARCHEstimate:
    regression = Regression(returns.values[:, 0], returns.x, const, ar)
    search, peak = _climb(regression, p, q, errors, leverage, start)
    doubts, remarks = _bounds(search, peak.x)
    values, (e, h), dates = search.natural(peak.x), search.state(peak.x), returns.index[ar:]
    b, omega, alpha, gamma, beta, nu = np.split(values, search.cuts)
    names = [*mean_names(regression, returns), "omega", *element_names("alpha", p)]
    names += [*element_names("gamma", gamma.size), *element_names("beta", q), *["nu"] * nu.size]
    named: dict[str, Any] = dict(zip(("const", "ar", "coef"), regression.split(b), strict=False))
    named |= {"omega": omega, "alpha": alpha, "gamma": gamma, "beta": beta, "nu": nu}
    # Student errors stop short of the normal, and "omega" starts far from a constant variance.
    nests = errors == "normal" and start != "omega"
    baseline = -0.5 * e.size * (np.log(2 * np.pi) + 1) if nests else -np.inf
    options: dict[str, Any] = {"p": p, "q": q, "ar": ar, "const": const, "errors": errors}
    options |= {"leverage": leverage, "start": start}
    return GARCHEstimate(
        title=f"{f'GARCH({p},{q})' if p else 'Constant variance'} with {errors} errors",
        pointwise=pd.Series(search.likelihood.terms(peak.x)[0] - np.log(search.unit), dates),
        residuals=pd.DataFrame(e / np.sqrt(h), dates, returns.names),
        variance=pd.Series(h * search.unit**2, dates, name=returns.names[0]),
        _returns=returns,
        _options=options,
        _again=partial(garch, **options),
        _values={
            k: np.asarray(v) for k, v in named.items() if np.size(v) and (const or k != "const")
        },
        **inference(search.likelihood, peak, names, search.natural, doubts, baseline, remarks),
    )

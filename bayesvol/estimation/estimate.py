"""What every maximum-likelihood fit reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns
from bayesvol.estimation.likelihood import Likelihood, Peak, inverse_of, jacobian_of
from bayesvol.exceptions import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    SpecificationError,
    warn,
)
from bayesvol.forecasting.filtered import PARTICLES, Filtered
from bayesvol.forecasting.step import Step
from bayesvol.kernels.jit import Floats
from bayesvol.options import one_of

type Kind = Literal["hessian", "opg", "qml"]
_KINDS = {"hessian": "Hessian", "opg": "outer-product", "qml": "robust"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """A fit by maximum likelihood, in the caller's unit.

    Attributes
    ----------
    params
        The estimates, by name.
    pointwise
        The log-likelihood of each date.
    residuals
        One-step forecast errors over their forecast scale, one column a series.
    converged
        Whether the search ended at a maximum that beats the simpler model nested in this one.
    notes
        Why it did not, why to doubt the estimates, and what it means if one is on a bound.
    """

    title: str
    params: pd.Series
    pointwise: pd.Series
    residuals: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    _doubts: tuple[str, ...]  # those of the notes that call for a warning
    _covariances: dict[str, Floats]
    _returns: Returns
    _free: int
    _again: Callable[..., "Estimate"]  # the same fit, to other data

    def __post_init__(self) -> None:
        category = ReliabilityWarning if self.converged else ConvergenceWarning
        if self._doubts:
            warn(f"{self.title}: {' '.join(self._doubts)}", category)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return float(self.pointwise.sum())

    @property
    def nobs(self) -> int:
        """The number of dates in the likelihood."""
        return len(self.pointwise)

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 loglik + 2k."""
        return 2 * self._free - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 loglik + k ln n."""
        return self._free * np.log(self.nobs) - 2 * self.loglik

    def covariance(self, kind: Kind = "qml") -> pd.DataFrame:
        """From the "hessian", the outer product of scores ("opg"), or their sandwich ("qml").

        A parameter that is fixed or on a bound has NaN, and the others are conditional on it.
        """
        matrix = self._covariances[one_of("kind", kind, _KINDS)]
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def std_errors(self, kind: Kind = "qml") -> pd.Series:
        """The roots of the diagonal of `covariance`."""
        variances = pd.Series(np.diag(self.covariance(kind)), self.params.index, name="std_error")
        return variances.where(variances > 0) ** 0.5

    def summary(self, kind: Kind = "qml") -> pd.DataFrame:
        """Estimates, standard errors, z statistics, p-values and 95% intervals."""
        errors = self.std_errors(kind)
        z, half = self.params / errors, stats.norm.ppf(0.975) * errors
        columns = {
            "estimate": self.params,
            "std_error": errors,
            "z": z,
            "p_value": 2 * stats.norm.sf(abs(z)),
        }
        return pd.DataFrame(columns | {"2.5%": self.params - half, "97.5%": self.params + half})

    def volatility(self) -> pd.DataFrame:
        """Each series' conditional standard deviation; with "t-scale" errors, its scale."""
        raise NotImplementedError

    def update(
        self, y: SeriesLike, *, x: SeriesLike = None, particles: int = PARTICLES, seed: int = 0
    ) -> Filtered:
        """Take in new returns at the same estimates. See `Filtered.update`."""
        return self._filtered().update(y, x=x, particles=particles, seed=seed)

    def to_html(self, kind: Kind = "qml") -> str:
        """The summary as an HTML fragment."""
        notes = "".join(f"<p><b>{escape(note)}</b></p>" for note in self.notes)
        table = self.summary(kind).to_html(float_format="{:.4g}".format, na_rep="")
        return f"<p>{escape(self._heading(kind))}</p>{notes}{table}"

    def to_latex(self, kind: Kind = "qml") -> str:
        """The summary as a LaTeX tabular, which needs the booktabs package."""
        return self.summary(kind).to_latex(float_format="{:.4g}".format, na_rep="", escape=True)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, na_rep="")
        return "\n".join([self._heading("qml"), table, *self.notes])

    def _repr_html_(self) -> str:
        return self.to_html()

    @property
    def _equations(self) -> list[str]:
        """The model in plain text, where the Bayesian half has no twin to give it."""
        return []

    def _forward(self) -> Step:
        """The forward step at the estimates, after the sample."""
        raise NotImplementedError

    def _filtered(self) -> Filtered:
        return self._noted(Filtered.of(self.title, self._returns, self._forward(), 1))

    def _noted(self, state: Filtered) -> Filtered:
        return replace(state, converged=self.converged, notes=self.notes, _doubts=self._doubts)

    def _normal_draws(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """Of `params`, from their robust normal approximation. Those on a bound stay there."""
        errors = self.std_errors().fillna(0).to_numpy()
        units = np.where(errors > 0, errors, np.inf)
        correlation = self.covariance().fillna(0).to_numpy() / np.outer(units, units)
        white = rng.multivariate_normal(0 * errors, correlation, size, "ignore", method="eigh")
        return pd.DataFrame(self.params.to_numpy() + errors * white, columns=self.params.index)

    @property
    def _mean_terms(self) -> int:
        """How many fitted lags shape the autocorrelations of each series' residuals."""
        return 0

    def _heading(self, kind: Kind) -> str:
        return (
            f"{self.title} fitted to {', '.join(self._returns.names)}: {self.nobs} dates, "
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
            f"{_KINDS[kind]} standard errors"
        )


def inference(
    likelihood: Likelihood,
    peak: Peak,
    names: Sequence[str],
    natural: Callable[[Any], Any],
    doubts: Sequence[str] = (),
    baseline: float = -np.inf,
    remarks: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields of an `Estimate` that follow from the peak.

    `natural` maps the searched parameters to the reported ones, and takes complex arguments.
    `baseline` is the log-likelihood of constant variance, which the peak must not fall below.
    `doubts` and `remarks` both join the notes, but only doubts raise a warning.
    """
    free, values, jacobian = peak.tangent, natural(peak.x), jacobian_of(natural, peak.x)
    scores, slopes = free.T @ likelihood.terms(peak.x)[1], jacobian @ free
    outer, inverse = scores @ scores.T, inverse_of(-free.T @ peak.hessian @ free)
    matrices = {"hessian": inverse, "opg": inverse_of(outer), "qml": inverse @ outer @ inverse}
    slopes = np.where(slopes.any(axis=1, keepdims=True), slopes, np.nan)
    notes = [] if peak.converged else ["The search did not end at a maximum; try a simpler model."]
    if peak.loglik < baseline - 1e-6:
        notes.append("The fit is worse than constant variance.")
    return {
        "params": pd.Series(values, list(names), name="estimate"),
        "converged": not notes,
        "notes": (*notes, *doubts, *remarks),
        "_doubts": (*notes, *doubts),
        "_covariances": {kind: slopes @ matrix @ slopes.T for kind, matrix in matrices.items()},
        "_free": peak.x.size,
    }


@dataclass(frozen=True)
class LikelihoodRatio:
    """Twice the gain in log-likelihood, its degrees of freedom, and its chi-squared p-value."""

    statistic: float
    df: int
    p_value: float


def lr_test(restricted: Estimate, full: Estimate) -> LikelihoodRatio:
    """The likelihood-ratio test of `restricted` against `full`, in which it must be nested.

    Where the restriction puts a parameter on a bound (normal errors, constant variance), the
    chi-squared p-value is only a guide.
    """
    dates = full.pointwise.index
    if not restricted.pointwise.index.equals(dates) or not np.array_equal(
        restricted._returns.frame.loc[dates], full._returns.frame.loc[dates], equal_nan=True
    ):
        raise DataError(
            "The two fits must score the same dates of the same data. If their AR orders differ, "
            "drop the first observations from the one with fewer lags."
        )
    df, statistic = full._free - restricted._free, 2 * (full.loglik - restricted.loglik)
    if df <= 0:
        raise SpecificationError("Pass the restricted fit first: it must have fewer parameters.")
    if statistic < -1e-4:
        warn(
            "The full model fits worse, so it does not nest the restricted one.", ReliabilityWarning
        )
    return LikelihoodRatio(statistic, df, float(stats.chi2.sf(statistic, df)))


def at_zero(names: Sequence[str]) -> list[str]:
    """The remark for weights that are on their bound of zero, if there are any."""
    if not names:
        return []
    return [
        f"On the bound of zero: {', '.join(names)}. The data give such a term no positive weight, "
        "and the standard errors take it as known."
    ]


def element_names(name: str, size: int) -> list[str]:
    """A name for each lag: plain for one lag, and indexed from 1 for more."""
    return [name] if size == 1 else [f"{name}[{i + 1}]" for i in range(size)]

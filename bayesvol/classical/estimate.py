"""What every maximum-likelihood fit reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from bayesvol.classical.likelihood import Likelihood, Peak, inverse_of, jacobian_of
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns
from bayesvol.exceptions import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    SpecificationError,
    warn,
)
from bayesvol.forward.filtered import PARTICLES, Filtered
from bayesvol.forward.step import Step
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
        Why it did not, or why to doubt the estimates.
    """

    title: str
    params: pd.Series
    pointwise: pd.Series
    residuals: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    _covariances: dict[str, Floats]
    _returns: Returns
    _free: int
    _again: Callable[..., "Estimate"]  # the same fit, to other data

    def __post_init__(self) -> None:
        category = ReliabilityWarning if self.converged else ConvergenceWarning
        if self.notes:
            warn(f"{self.title}: {' '.join(self.notes)}", category)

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
        return Filtered.of(self.title, self._returns, self._forward(), 1, self.converged)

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
) -> dict[str, Any]:
    """The fields of an `Estimate` that follow from the peak.

    `natural` maps the searched parameters to the reported ones, and takes complex arguments.
    `baseline` is the log-likelihood of constant variance, which the peak must not fall below.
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
        "notes": (*notes, *doubts),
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


def element_names(name: str, size: int) -> list[str]:
    """A name for each lag: plain for one lag, and indexed from 1 for more."""
    return [name] if size == 1 else [f"{name}[{i + 1}]" for i in range(size)]

"""Covariance recursions by maximum likelihood: EWMA, diagonal VEC and vector GARCH."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import check_fittable, several_series
from bayesvol.estimation.estimate import Estimate, inference
from bayesvol.estimation.likelihood import Likelihood, Peak, jacobian_of
from bayesvol.estimation.optimise import maximise
from bayesvol.exceptions import DataError
from bayesvol.families.covariance import kernels as kernel
from bayesvol.families.spillover.step import VECHStep
from bayesvol.forecasting.step import Step
from bayesvol.kernels.jit import Floats
from bayesvol.options import MOST_LAGS, flag, one_of, probability, whole

_MOST_SLOPES = 10**8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariateEstimate(Estimate):
    """A fit of several series' conditional covariance."""

    _matrices: Floats

    @cached_property
    def covariances(self) -> xr.DataArray:
        """H_t as (time, row, column); positive definite on every date."""
        time, names = self._returns.time[-self.nobs :], self._returns.names
        return xr.DataArray(self._matrices, {"time": time, "row": names, "column": names})

    def volatility(self) -> pd.DataFrame:
        """Each series' conditional standard deviation."""
        sd = np.sqrt(np.einsum("tii->ti", self.covariances.values))
        return pd.DataFrame(sd, self.pointwise.index, self._returns.names)

    def correlation(self) -> pd.DataFrame:
        """The conditional correlations, with a column for each pair."""
        sd, (first, second) = (
            self.volatility().to_numpy(),
            np.triu_indices(len(self._returns.names), 1),
        )
        pairs = pd.MultiIndex.from_arrays(
            [np.array(self._returns.names)[i] for i in (first, second)]
        )
        rho = self.covariances.values[:, first, second] / (sd[:, first] * sd[:, second])
        return pd.DataFrame(rho, self.pointwise.index, pairs)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecursionEstimate(MultivariateEstimate):
    """A fit of EWMA, diagonal VEC or vector GARCH."""

    _recursion: tuple[Floats, int, Floats, Floats, int | None]
    _equation: str

    @property
    def _equations(self) -> list[str]:
        return ["y[t] = mean + e[t],  e[t] ~ normal with covariance H[t]", self._equation]

    def _forward(self) -> Step:
        return VECHStep(self._returns, *self._recursion)


class Recursion:
    """Centred series at unit variance, and the fit to them of any case of `families.covariance.kernels`."""

    def __init__(self, y: SeriesLike, const: bool, p: int = 1) -> None:
        self.returns, self.const, self.p = several_series(y), flag("const", const), p
        check_fittable(self.returns)
        self.centre = self.const * self.returns.values.mean(axis=0)
        e = self.returns.values - self.centre
        self.unit = np.sqrt((e**2).mean(axis=0))
        self.e, self.size = e / self.unit, e.shape[1]
        self.rows, self.columns = kernel.vech_indices(self.size)
        self.vech_unit = self.unit[self.rows] * self.unit[self.columns]
        self.early: int | None = None  # the dates whose covariance starts it; None for all
        self.target = self.e.T @ self.e / len(e)

    def likelihood(self, law: Callable[[Any], Any], lower: Floats, upper: Floats) -> Likelihood:
        """`law` maps the parameters, which may be complex, to the kernel's matrix."""
        generic = np.linspace(0.1, 0.2, lower.size)
        used = (
            jacobian_of(lambda x: law(x).ravel(), generic).any(axis=1).reshape(law(generic).shape)
        )
        if used.sum() * self.rows.size * len(self.e) > _MOST_SLOPES:
            raise DataError(f"{self.size} series are too many for this model. Use fewer.")

        def terms(x: Floats) -> tuple[Floats, Floats]:
            logp, scores = kernel.terms(self.e, law(x), self.p, np.nonzero(used), self.early)
            return logp, jacobian_of(lambda z: law(z)[used], x).T @ scores

        return Likelihood(terms, lower, upper)

    def fields(
        self,
        law: Callable[[Any], Any],
        likelihood: Likelihood,
        peak: Peak,
        names: Sequence[str],
        natural: Callable[[Any], Any],
        doubts: Sequence[str] = (),
        remarks: Sequence[str] = (),
    ) -> dict[str, Any]:
        """The fields of a `RecursionEstimate`, but for those that describe the model."""
        s, returns = kernel.covariances(self.e, law(peak.x), self.p, self.early)[0], self.returns
        constant = self.size * (np.log(2 * np.pi) + 1) + np.linalg.slogdet(self.target)[1]
        nested = law(peak.x)[:, 0].any()
        baseline = -len(s) * constant / 2 if nested else -np.inf
        found = inference(likelihood, peak, names, natural, doubts, baseline, remarks)
        errors = self.e / np.sqrt(s[:, self.rows == self.columns])
        return found | {
            "pointwise": pd.Series(
                likelihood.terms(peak.x)[0] - np.log(self.unit).sum(), returns.index
            ),
            "residuals": pd.DataFrame(errors, returns.index, returns.names),
            "_matrices": kernel.unvech(s * self.vech_unit),
            "_returns": returns,
            "_recursion": (law(peak.x), self.p, self.centre, self.unit, self.early),
            "_free": found["_free"] + self.const * self.size,
        }

    def diagonal_law(self, x: Any) -> Any:
        """The law whose matrices W, A_i and B_j are L L', for the triangles L stacked in `x`."""
        roots = np.tril(kernel.unvech(x.reshape(-1, self.rows.size)))
        w, *weights = (roots @ roots.mT)[:, self.rows, self.columns]
        return np.hstack([w[:, None], *map(np.diag, weights)])

    def search_diagonal(self, q: int, nested: Sequence[Floats] = ()) -> tuple[Likelihood, Peak]:
        """The diagonal VEC fit, which also starts from the points `nested`."""
        starts, ones = [], 0.99 + 0.01 * np.eye(self.size)
        for alpha, beta in [(0.05, 0.92), (0.2, 0.6)]:
            beta *= q > 0
            matrices = [(1 - alpha - beta) * self.target, *[alpha / self.p * ones] * self.p]
            matrices += [beta / max(q, 1) * ones] * q
            starts.append(np.linalg.cholesky(matrices)[:, self.rows, self.columns].ravel())
        starts += nested
        far = np.full(starts[0].size, np.inf)
        likelihood = self.likelihood(self.diagonal_law, -far, far)
        return likelihood, maximise(likelihood, starts)


def ewma(
    y: SeriesLike,
    decay: float | None = None,
    *,
    const: bool = True,
    start: Literal["sample", "early"] = "sample",
) -> MultivariateEstimate:
    """The exponentially weighted covariance H_t = (1 - lambda) e e' + lambda H_{t-1}.

    `decay` is lambda, and is estimated if None. With `const`, each series is centred on its sample
    mean. H_1 is the covariance of the whole "sample", or with `start="early"` that of the first 30
    dates (five a series, if that is more). The former looks ahead, which draws an estimated lambda
    towards 1.
    """
    recursion = Recursion(y, const)
    if one_of("start", start, ("sample", "early")) == "early":
        recursion.early = max(30, 5 * recursion.size)
    eye, given = np.eye(recursion.rows.size), [] if decay is None else [probability("decay", decay)]

    def natural(x: Any) -> Any:
        return np.hstack([given, x])

    def law(x: Any) -> Any:
        return np.hstack([0 * eye[:, :1], (1 - natural(x)[0]) * eye, natural(x)[0] * eye])

    count = 1 - len(given)
    likelihood = recursion.likelihood(law, np.full(count, 0.01), np.full(count, 1.0))
    peak = maximise(likelihood, [np.full(count, start) for start in (0.94, 0.99)])
    if peak.loglik == -np.inf:
        raise DataError(f"With decay={decay} the covariance becomes singular. Raise it.")
    at_lower, at_upper = likelihood.bounds_reached(peak.x)
    doubts = []
    if at_upper.any():
        doubts.append(
            "lambda is on its bound of 1, so the covariance never moves from its start, and "
            "forecasts ignore recent returns. "
            + (
                "Pass a decay such as 0.94."
                if recursion.early
                else "A start from the whole sample favours this. Pass start='early', or a decay."
            )
        )
    if at_lower.any():
        doubts.append(
            "lambda is on its lower bound, so each covariance rests on the last return alone. "
            "Check the data for stale prices, or pass a decay such as 0.94."
        )
    return RecursionEstimate(
        title="EWMA",
        _equation="H[t] = (1 - lambda) e[t-1] e[t-1]' + lambda H[t-1]",
        _again=partial(ewma, decay=decay, const=const, start=start),
        **recursion.fields(law, likelihood, peak, ["lambda"], natural, doubts),
    )


def _search_dvec(recursion: Recursion, q: int) -> tuple[Likelihood, Peak]:
    """It starts from the fit with one lag fewer too, and so is no worse than that."""
    p, size, nested = recursion.p, recursion.rows.size, []
    # A root of exactly zero has no slope, so the new lag's could never grow.
    tiny = 1e-4 * (recursion.rows == recursion.columns)
    if p > 1:
        shorter = copy(recursion)
        shorter.p = p - 1
        nested.append(np.insert(_search_dvec(shorter, q)[1].x, p * size, tiny))
    if q > 1 and p <= 2:
        nested.append(np.append(_search_dvec(recursion, q - 1)[1].x, tiny))
    return recursion.search_diagonal(q, nested)


def _singular(stems: Sequence[str], x: Floats) -> list[str]:
    """The remark for those of the matrices that are on the edge of being semi-definite."""
    roots = np.tril(kernel.unvech(x.reshape(len(stems), -1)))
    least = np.linalg.svdvals(roots).min(axis=1)
    names = [stem.upper() for stem, value in zip(stems, least, strict=True) if value < 1e-4]
    if not names:
        return []
    return [
        f"On the bound of positive semi-definiteness: {', '.join(names)}. The entries of such a "
        "matrix are tied to one another, and their standard errors take that as known."
    ]


def dvec(y: SeriesLike, p: int = 1, q: int = 1, *, const: bool = True) -> MultivariateEstimate:
    """The diagonal VEC model H_t = W + sum A_i o e e' + sum B_j o H_{t-j}, where o is elementwise.

    W, A_i and B_j are kept positive semi-definite, which keeps every H_t positive definite. Their
    entries are named like `w[2,1]`, `a[2,1]` and, beyond one lag, `a2[2,1]`.
    """
    p, q = whole("p", p, 1, MOST_LAGS), whole("q", q, 0, MOST_LAGS)
    recursion = Recursion(y, const, p)
    likelihood, peak = _search_dvec(recursion, q)
    stems = [
        "w",
        *(f"{s}{i + 1}" if n > 1 else s for s, n in (("a", p), ("b", q)) for i in range(n)),
    ]
    cells = [f"[{i + 1},{j + 1}]" for i, j in zip(recursion.rows, recursion.columns, strict=True)]

    def natural(x: Any) -> Any:
        law = recursion.diagonal_law(x)
        return np.hstack([law[:, 0] * recursion.vech_unit, law[:, 1:].sum(axis=0)])

    names = [stem + cell for stem in stems for cell in cells]
    fields = recursion.fields(
        recursion.diagonal_law, likelihood, peak, names, natural, remarks=_singular(stems, peak.x)
    )
    return RecursionEstimate(
        title=f"DVEC({p},{q})",
        _equation="H[t] = W + sum A[i] o e[t-i] e[t-i]' + sum B[j] o H[t-j]",
        _again=partial(dvec, p=p, q=q, const=const),
        **fields,
    )

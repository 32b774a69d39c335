"""The result of a maximum-likelihood fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from os import PathLike
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.periods import annualizer
from bayesvol.data.returns import Returns
from bayesvol.display.display import Display
from bayesvol.display.latex import latex_text
from bayesvol.exceptions import ConvergenceWarning, ReliabilityWarning, SpecificationError, warn
from bayesvol.inference.filtering.filtered import Filtered, Verdict
from bayesvol.inference.mle.region import critical_drop
from bayesvol.inference.mle.standard_errors import Inference
from bayesvol.model.abilities import JointLikelihood
from bayesvol.model.checks import checked_values
from bayesvol.model.specification import Specification, record_of
from bayesvol.options import one_of, whole
from bayesvol.params.labels import labels_of
from bayesvol.params.values import Values
from bayesvol.results import storage
from bayesvol.results.bands import interval
from bayesvol.results.result import Criterion, Fitted, Recipe, Scoring

type Kind = Literal["hessian", "opg", "qml"]
_KINDS = {"hessian": "Hessian", "opg": "outer-product", "qml": "robust"}
_FEWEST_FOR_Z_TESTS = 1000  # observations
_LARGEST_NU = 200  # of a draw of the degrees of freedom
FEWEST_ADMISSIBLE = 100
_CLASSES: dict[str, type["Estimate"]] = {}  # keyed by the class name in saved files


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Fitted):
    """A fit by maximum likelihood, in the caller's unit.

    It is made by the functions of `bv.classical`, by `model.estimate` or by `bv.load`.

    Attributes
    ----------
    params
        The estimates, by name.
    pointwise
        The log-likelihood of each observation.
    residuals
        One-step forecast errors divided by their forecast scale, with a column for each series.
    converged
        Whether the optimiser found a maximum at least as high as the nested simpler model's.
    notes
        Any reasons for non-convergence, warnings about the estimates, and the meaning of any
        estimate on a bound.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("dem-gbp"))
    >>> round(fit.loglik, 2), fit.converged
    (-1106.61, True)
    >>> fit.std_errors("hessian")[["alpha", "beta"]].round(4).tolist()
    [0.0265, 0.0336]
    """

    title: str
    model: Specification
    returns: Returns
    _found: Inference
    _point: Values  # the estimates, in the form that the model's methods take
    _options: Mapping[str, Any] = field(default_factory=dict)  # passed to `model.estimate`

    def __init_subclass__(cls) -> None:
        _CLASSES.setdefault(cls.__name__, cls)

    @classmethod
    def announced(cls, *fields: Any) -> Self:
        """Return a new fit, and issue its warnings."""
        fit = cls(*fields)
        if fit.doubts:
            category = ReliabilityWarning if fit.converged else ConvergenceWarning
            warn(f"{fit.title}: {' '.join(fit.doubts)}", category)
        return fit

    @staticmethod
    def from_file(model: Specification, saved: storage.Saved) -> "Estimate":
        """Return the fit that `save` wrote."""
        record = saved.record
        group = saved.tree["estimates"].to_dataset()
        inference = Inference(
            params=pd.Series(group["params"].values, record["parameters"], name="estimate"),
            covariances={kind: group[f"covariance_{kind}"].values for kind in _KINDS},
            converged=record["converged"],
            notes=tuple(record["remarks"]),
            doubts=tuple(record["doubts"]),
            free=record["free"],
        )
        (point,) = storage.points_in(saved.tree["points"].to_dataset())
        subclass = _CLASSES[record["estimate"]]
        return subclass(record["title"], model, saved.returns, inference, point, record["options"])

    @property
    def params(self) -> pd.Series:
        """The estimates, by name."""
        return self._found.params

    @property
    def converged(self) -> bool:
        """Whether the optimiser found a maximum at least as high as the nested simpler model's."""
        return self._found.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the estimates, and the meaning of any estimate on a bound."""
        return self._found.notes

    @property
    def free_parameters(self) -> int:
        """The number of estimated parameters, which is k in the information criteria."""
        return self._found.free

    @cached_property
    def pointwise(self) -> pd.Series:
        """The log-likelihood of each observation."""
        terms = self._bound.log_likelihood(self._point)
        return pd.Series(terms, self.returns.index)[self._bound.scored]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """One-step forecast errors divided by their forecast scale, with a column per series."""
        errors = self._bound.residuals(self._point, np.random.default_rng(0))
        table = pd.DataFrame(errors, self.returns.index, self.returns.names)
        return table[self._bound.scored]

    @property
    def loglik(self) -> float:
        """The log-likelihood of the returns at the estimates."""
        return float(self.pointwise.sum())

    @property
    def joint_loglik(self) -> float:
        """The log-likelihood including any log realized variance, which `loglik` omits."""
        if not isinstance(self._bound, JointLikelihood):
            return self.loglik
        return float(self._bound.joint_log_likelihood(self._point).sum())

    @property
    def nobs(self) -> int:
        """The number of observations in the likelihood."""
        return len(self.scored_dates)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, -2 loglik + 2k."""
        return 2 * self.free_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion, -2 loglik + k ln n."""
        return self.free_parameters * np.log(self.nobs) - 2 * self.loglik

    def covariance(self, kind: Kind = "qml") -> pd.DataFrame:
        """Return the covariance matrix of the estimates.

        `kind` selects the inverse Hessian ("hessian"), the inverse outer product of the scores
        ("opg"), or the robust quasi-maximum-likelihood sandwich of the two ("qml"). A parameter
        that is fixed or on a bound has NaN, and the others are conditional on it.

        References
        ----------
        Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and
        inference in dynamic models with time varying covariances. Econometric Reviews 11, 143-172.
        """
        matrix = self._found.covariances[one_of("kind", kind, _KINDS)]
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def std_errors(self, kind: Kind = "qml") -> pd.Series:
        """Return the standard errors: the square roots of the diagonal of `covariance`."""
        variances = self.covariance(kind).to_numpy().diagonal()
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        return pd.Series(errors, self.params.index, name="std_error")

    def summary(self, kind: Kind = "qml") -> pd.DataFrame:
        """Return the estimates, standard errors, z statistics, p-values and 95% intervals."""
        errors = self.std_errors(kind)
        z = self.params / errors
        half = special.ndtri(0.975) * errors
        p_values = 2 * special.ndtr(-abs(z))
        columns = {"estimate": self.params, "std_error": errors, "z": z, "p_value": p_values}
        return pd.DataFrame(columns | {"2.5%": self.params - half, "97.5%": self.params + half})

    def volatility(
        self, *, kind: Literal["smoothed", "filtered"] = "smoothed", annualize: bool | float = False
    ) -> pd.DataFrame:
        """Return each series' conditional standard deviation, or scale with "t-scale" errors.

        Parameters
        ----------
        kind
            A latent volatility is "smoothed" by all the returns, or "filtered" by those up to each
            date. For GARCH the two are the same.
        annualize
            True annualises by the data's calendar; a number gives the periods per year.
        """
        path = self._volatility(one_of("kind", kind, ("smoothed", "filtered")))
        return annualizer(self.returns.frame, annualize) * path

    def _volatility(self, kind: str) -> pd.DataFrame:
        one_draw = {
            x.name: (("chain", "draw", *x.dims), self._point[x.name][None, None])
            for x in self._bound.parameters
        }
        path = self._bound.volatility(xr.Dataset(one_draw)).values.reshape(len(self.returns), -1)
        return pd.DataFrame(path, self.returns.index, self.returns.names)[self._bound.scored]

    def to_html(self, kind: Kind = "qml") -> str:
        """Return the summary as an HTML fragment."""
        return self._display_with(kind).as_html()

    def to_latex(self, kind: Kind = "qml") -> str:
        """Return the summary as a LaTeX tabular, which needs the booktabs package."""
        table = self.summary(kind).rename(index=latex_text, columns=latex_text)
        return table.to_latex(float_format="{:.4g}".format, na_rep="", escape=False)

    def _display(self) -> Display:
        return self._display_with("qml")

    def _display_with(self, kind: Kind) -> Display:
        warnings = self.doubts if self.converged else self.notes
        notes = [note for note in self.notes if note not in warnings]
        if self.nobs < _FEWEST_FOR_Z_TESTS:
            notes.append(
                f"With fewer than {_FEWEST_FOR_Z_TESTS:,} observations, the z tests can reject "
                "more often than their nominal size."
            )
        return Display(
            self._heading(kind),
            warnings,
            "The optimiser converged." if self.converged else "The optimiser has not converged.",
            self.model.equations(),
            [self.summary(kind)],
            [*notes, *self._unit_notes],
        )

    def save(self, path: str | PathLike[str]) -> None:
        tree, record = self._contents()
        storage.write(path, tree, self.returns, record)

    def _contents(self) -> storage.Contents:
        estimates = xr.Dataset({"params": ("row", self.params.to_numpy())})
        for kind, matrix in self._found.covariances.items():
            estimates[f"covariance_{kind}"] = ("row", "column"), matrix
        groups = {"estimates": estimates, "points": storage.points_group([self._point])}
        record = {
            "result": "estimate",
            "estimate": type(self).__name__,
            "title": self.title,
            "model": record_of(self.model),
            "options": dict(self._options),
            "parameters": list(self.params.index),
            "converged": self.converged,
            "remarks": self.notes,
            "doubts": self.doubts,
            "free": self.free_parameters,
        }
        tree = xr.DataTree.from_dict(storage.data_groups(self.returns) | groups)
        return storage.Contents(tree, record)

    # The interface common to all results

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.model, "estimate", self._options)

    @property
    def problems(self) -> Sequence[str]:
        return () if self.converged else self.notes

    @property
    def doubts(self) -> tuple[str, ...]:
        return self._found.doubts

    @property
    def heading(self) -> str:
        return self._heading("qml")

    @property
    def provenance(self) -> str:
        return "refit by maximum likelihood; no random seed is needed"

    @property
    def fitted_lags(self) -> int:
        return self.model.family.fitted_lags(list(self.params.index))

    def points(self, most: int) -> list[Values]:
        return [self._point]

    def uncertain_points(self, most: int, seed: int) -> list[Values]:
        """Return the valid points among `most` draws from the estimates' normal approximation."""
        if not self._bound.parameters:
            return [self._point]
        return self._valid(self._drawn_points(most, np.random.default_rng(seed))) or [self._point]

    def admits(self, points: Sequence[Values]) -> np.ndarray:
        """Return whether each of `points` is a plausible value of the parameters.

        A point must meet every constraint of the estimator, and lie in the 99.9% confidence region
        of the robust likelihood ratio. The normal approximation ignores both conditions, and far
        from the estimates it gives variances that the data rule out.
        """
        at_estimates, *values = self._admissible_logliks([self._point, *points])
        if at_estimates == -np.inf:
            return np.zeros(len(points), bool)
        covariances = self._found.covariances
        floor = at_estimates - critical_drop(covariances["hessian"], covariances["qml"])
        return np.array(values) >= floor

    def state(self) -> Filtered:
        return Filtered.after(self, self._verdict, [self._point])

    def uncertain_state(self, seed: int) -> Filtered:
        """Return the state at admissible draws from the estimates' robust normal approximation."""
        if not self._bound.parameters or self.model.family.traits.latent_paths:
            raise SpecificationError(
                f"The forecasts of {self.title} cannot include the uncertainty of its estimates. "
                "Those of classical garch, dcc and spillover fits, and of any Bayesian fit, can."
            )
        points = self._admissible_points(budgets.NORMAL_FORECAST_DRAWS, np.random.default_rng(seed))
        if len(points) < FEWEST_ADMISSIBLE or self.std_errors().isna().all():
            raise SpecificationError(
                f"The estimates of {self.title} have no normal approximation that stays within the "
                "parameter space. Use the Bayesian fit, which needs none."
            )
        return Filtered.after(self, self._verdict, points)

    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        errors = self.std_errors()
        half = special.ndtri(interval(prob)[1]) * errors.fillna(0)
        columns = {"estimate": self.params, "std_error": errors, "median": self.params}
        bounds = {"lower": self.params - half, "upper": self.params + half}
        return pd.DataFrame(columns | bounds).assign(free=True)

    def band(self, of: Literal["volatility", "correlation"], prob: float = 0.95) -> pd.DataFrame:
        if of == "correlation":
            raise SpecificationError("A correlation path needs a model of two series.")
        return pd.concat({"median": self.volatility()}, axis="columns")

    def covariance_path(self) -> tuple[pd.Index, Floats]:
        return self.pointwise.index, self.volatility().to_numpy()[:, :, None] ** 2

    def criterion(self, name: str, scoring: Scoring) -> Criterion:
        """Return AIC, which the posterior-based criteria approach in large samples."""
        if scoring.ic == "marginal":
            raise SpecificationError(
                f"{name!r} is a classical fit, which has no prior and so no marginal likelihood."
            )
        if scoring.likelihood == "conditional":
            raise SpecificationError(
                f"{name!r} is a classical fit, which has no conditional likelihood. "
                "Pass likelihood='integrated'."
            )
        share = self.free_parameters / self.nobs
        elpd = self.pointwise.loc[scoring.dates].to_numpy() - share
        return Criterion(elpd, share * len(scoring.dates), 0.0, stand_in="AIC")

    @property
    def _verdict(self) -> Verdict:
        return Verdict(self.title, self.recipe, self.converged, self.notes, self.doubts)

    def _admissible_logliks(self, points: Sequence[Values]) -> list[float]:
        """Return each point's log-likelihood; minus infinity if the estimator rules it out."""
        scored = self._bound.scored
        totals = [self._bound.log_likelihood(p)[scored].sum() for p in points]
        return [total if np.isfinite(total) else -np.inf for total in totals]

    def _admissible_points(self, size: int, rng: np.random.Generator) -> list[Values]:
        """Return the admissible points among `size` draws from the normal approximation."""
        points = self._valid(self._drawn_points(size, rng))
        return list(compress(points, self.admits(points)))

    def _drawn_points(self, size: int, rng: np.random.Generator) -> list[Values]:
        """Return `_normal_draws` in the form that the model's methods take, unchecked."""
        table = self._normal_draws(size, rng)
        stems = table.columns.str.replace(r"(?s)\[.*", "", regex=True)
        columns = {
            name: table.loc[:, stems == name].to_numpy().reshape(size, *np.shape(value))
            for name, value in self._point.items()
            if name in stems
        }
        return [self._point | {k: x[i] for k, x in columns.items()} for i in range(size)]

    def _valid(self, points: Sequence[Values]) -> list[Values]:
        """Return the `points` that the model accepts as values of its parameters."""
        labels = labels_of(self.returns)
        valid = []
        for point in points:
            with suppress(SpecificationError):
                valid.append(checked_values(self.model, point, labels))
        return valid

    def _normal_draws(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw `params` from their robust normal approximation, fixing any on a bound."""
        size = whole("draws", size, 1, budgets.MOST_DRAWS)
        errors = self.std_errors().fillna(0).to_numpy()
        units = np.where(errors > 0, errors, np.inf)
        correlation = self.covariance().fillna(0).to_numpy() / np.outer(units, units)
        z = rng.multivariate_normal(0 * errors, correlation, size, "ignore", method="eigh")
        table = pd.DataFrame(self.params.to_numpy() + errors * z, columns=self.params.index)
        if (nu := self.params.get("nu", 0.0)) > 0:
            # The estimate of 1 / nu is much nearer normal. Normal draws of nu itself can reach
            # values at which the expected shortfall is infinite.
            table["nu"] = nu / (2 - table["nu"] / nu).clip(lower=min(nu / _LARGEST_NU, 1))
        return table

    def _heading(self, kind: Kind) -> str:
        return (
            f"{self._fitted_to(self.nobs)}, log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, "
            f"BIC {self.bic:.2f}, {_KINDS[kind]} standard errors"
        )

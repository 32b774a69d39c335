"""Two-stage estimation of DCC."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible, one_blas_thread
from bayesvol.components.correlation import MOST_SERIES_IN_FULL
from bayesvol.data.returns import Returns, check_fittable, columns_of
from bayesvol.exceptions import SpecificationError, collected
from bayesvol.families.dcc.second_stage import (
    CompositeStage,
    Influences,
    SecondStage,
    margin_influences,
    shrunk_target_of,
    target_of,
)
from bayesvol.families.garch.mle import estimate as garch
from bayesvol.inference.filtering.filtered import Filtered
from bayesvol.inference.mcmc.settings import MOST_BYTES
from bayesvol.inference.mle.estimate import FEWEST_ADMISSIBLE, Kind
from bayesvol.inference.mle.likelihood import Maximum
from bayesvol.inference.mle.multivariate import MultivariateEstimate
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import Inference
from bayesvol.model.checks import refuse_priors
from bayesvol.options import one_of
from bayesvol.params.labels import element_labels, labels_of
from bayesvol.params.values import Values

type Method = Literal["auto", "full", "composite"]

METHODS = ("auto", "full", "composite")


class DCCEstimate(MultivariateEstimate):
    """A two-stage fit of `bv.DCC`, whose standard errors allow for both stages."""

    model: Any

    def covariance(self, kind: Kind = "qml") -> pd.DataFrame:
        """Return the sandwich covariance over both stages, with NaN for a parameter on a bound."""
        if kind in ("hessian", "opg"):
            raise SpecificationError(
                "A fit in two stages does not maximise one likelihood, so only its robust "
                "standard errors are valid. Pass kind='qml'."
            )
        return super().covariance(kind)

    def admits(self, points: Sequence[Values]) -> np.ndarray:
        """Return whether each point satisfies the constraints of both stages."""
        by_margin = [self._margin_admits(i, points) for i in range(len(self._margins))]
        return np.all([*by_margin, self._second_stage_admits(points)], axis=0)

    @cached_property
    def _margins(self) -> list[garch.GARCHEstimate]:
        return _margins_of(self.model, self.returns)

    def _margin_admits(self, series: int, points: Sequence[Values]) -> np.ndarray:
        margin = self._margins[series]
        (fitted,) = margin.points(1)
        names = [parameter.name for parameter in self.model.family.own_parameters]
        return margin.admits([fitted | {k: p[k][series] for k in names} for p in points])

    def _second_stage_admits(self, points: Sequence[Values]) -> np.ndarray:
        distribution = self.model.family.distribution
        lower, upper = distribution.search_bounds()
        shapes = [distribution.to_search(distribution.vector(p)) for p in points]
        return np.array([np.allclose(x, np.clip(x, lower, upper)) for x in shapes], bool)

    def _admissible_points(self, size: int, rng: np.random.Generator) -> list[Values]:
        """Replace each series' inadmissible draws by admissible ones of the same series.

        With many series, hardly any draw would be admissible for all of them at once.
        """
        points = self._drawn_points(size, rng)
        sources = np.tile(np.arange(size)[:, None], len(self._margins))
        for series, source in enumerate(sources.T):
            admitted = self._margin_admits(series, points)
            if admitted.sum() < FEWEST_ADMISSIBLE:
                return []
            source[~admitted] = rng.choice(np.flatnonzero(admitted), size - admitted.sum())
        for name in (parameter.name for parameter in self.model.family.own_parameters):
            draws = np.array([p[name] for p in points])[sources, np.arange(sources.shape[1])]
            points = [p | {name: draw} for p, draw in zip(points, draws, strict=True)]
        points = self._valid(points)
        return list(compress(points, self._second_stage_admits(points)))

    def uncertain_state(self, seed: int) -> Filtered:
        if len(self.returns.names) > MOST_SERIES_IN_FULL:
            raise SpecificationError(
                f"Beyond {MOST_SERIES_IN_FULL} series, the forecasts of {self.title} cannot "
                "include the uncertainty of its estimates."
            )
        return super().uncertain_state(seed)

    def _matrices(self) -> Floats:
        return self.model.family.covariances(self.returns, self._point)

    def _each_matrix(self) -> Iterator[Floats]:
        family = self.model.family
        z = family.standardised(self.returns, self._point).z
        paths = family.each_correlation(z, self._point), self.volatility().to_numpy()
        return (matrix * np.outer(sd, sd) for matrix, sd in zip(*paths, strict=True))

    def _volatility(self, kind: str) -> pd.DataFrame:
        sd = self.model.family.volatilities(self.returns, self._point)
        return pd.DataFrame(sd, self.scored_dates, self.returns.names)


@interruptible
def estimate(model: Any, returns: Returns, method: Method = "auto") -> DCCEstimate:
    """Fit a DCC `model` to its checked `returns`."""
    family = model.family
    refuse_priors(family)
    refuse_priors(model.margins.family)
    options = {} if one_of("method", method, METHODS) == "auto" else {"method": method}
    is_composite = method == "composite"
    is_composite |= method == "auto" and len(returns.names) > MOST_SERIES_IN_FULL
    parameters = family.bound_to(returns).parameters
    if not is_composite:
        family.bound_to(returns).check_length()
        _check_size(model, returns)
    check_fittable(returns, levels=family.traits.lags > 0)
    fits = _margins_of(model, returns)
    margin_points = [fit.points(1)[0] for fit in fits]
    point = {x.name: np.array([p[x.name] for p in margin_points]) for x in family.own_parameters}
    with one_blas_thread:
        z = family.standardised(returns, point).z
        rho, intensity = shrunk_target_of(z) if is_composite else (target_of(z), 0.0)
        stage = (CompositeStage if is_composite else SecondStage)(family, z, rho)
        maximum = maximise(stage.likelihood, stage.starts())
        point |= dict(zip(stage.names, map(np.asarray, stage.natural(maximum.x)), strict=True))
        point["dcc_rho"] = rho
        influences = _influences(family, fits, stage, maximum, point)

    point = {p.name: point[p.name] for p in parameters}
    shown = parameters[:-1] if is_composite else parameters  # R has too many entries for a table
    values = np.concatenate([np.ravel(point[x.name]) for x in shown])
    problems, warnings, remarks = _verdict(fits, stage, maximum)
    if is_composite:
        remarks.append(
            "The second stage maximises a composite likelihood of pairs of series, and its "
            "standard errors treat the first stage as known. The long-run correlations are shrunk "
            f"by {intensity:.1%} towards their mean."
        )
    inference = Inference(
        params=pd.Series(values, element_labels(shown, labels_of(returns)), name="estimate"),
        covariances=dict.fromkeys(("hessian", "opg", "qml"), influences @ influences.T),
        converged=not problems,
        notes=(*problems, *warnings, *remarks),
        doubts=(*problems, *warnings),
        free=sum(x.size for x in parameters),
    )
    return DCCEstimate.announced(model.title, model, returns, inference, point, options)


def _influences(
    family: Any,
    fits: list[garch.GARCHEstimate],
    stage: SecondStage,
    maximum: Maximum,
    point: Values,
) -> Floats:
    """Return each observation's influence on each estimate; NaN for one that is on a bound."""
    if isinstance(stage, CompositeStage):
        margins = [margin_influences(*x)[0] for x in zip(fits, stage.z.T, strict=True)]
        second = stage.influences(maximum, stage.free_scores(maximum))
        of_rho = []
    else:
        by_stage = Influences(fits, stage, maximum, family.correlations(stage.z, point))
        margins = by_stage.margins
        second = by_stage.second
        of_rho = [by_stage.rho]
    margin_rows = [x[rows] for rows in family.own_slices.values() for x in margins]
    influences = np.vstack([second, *margin_rows, *of_rho])
    influences[~influences.any(axis=1)] = np.nan
    return influences


def _margins_of(model: Any, returns: Returns) -> list[garch.GARCHEstimate]:
    """Return the first stage's fits. Their warnings are reported with the joint fit."""
    with collected():
        return [model.margins.estimate(column.frame) for column in columns_of(returns)]


def _check_size(model: Any, returns: Returns) -> None:
    nobs, series = returns.values.shape
    parameters = model.family.bound_to(returns).parameters
    size = 8 * (4 * nobs * series**2 + 2 * sum(p.size for p in parameters) ** 2)
    if size > MOST_BYTES:
        raise SpecificationError(
            f"{model.title} of {series} series by {nobs} observations would take "
            f"{size / 2**30:.1f} GB, and the limit is {MOST_BYTES // 2**30} GB. Use fewer series, "
            "or method='composite'."
        )


def _verdict(
    fits: list[garch.GARCHEstimate], stage: SecondStage, maximum: Maximum
) -> tuple[list[str], list[str], list[str]]:
    """Return the convergence failures, other warnings and remarks of both stages."""
    problems = list[str]()
    warnings = list[str]()
    remarks = list[str]()
    for fit in fits:
        for note in fit.notes:
            kind = remarks if note not in fit.doubts else warnings if fit.converged else problems
            kind.append(f"{fit.returns.names[0]}: {note}")
    if not maximum.converged:
        problems.append("The second stage did not end at a maximum; try correlation='constant'.")
    at_lower, at_upper = stage.likelihood.bounds_reached(maximum.x)
    weights = len(stage.places)
    if weights and at_lower[: weights - 1].all():
        remarks.append("The correlation is constant, so dcc_b is not identified.")
    elif at_upper[:weights].any():
        warnings.append(
            "The DCC coefficients are on their upper bound, so the correlation does not revert to "
            "a mean."
        )
    shape_notes = stage.law.on_bounds(at_lower[weights:], at_upper[weights:])
    return problems, [*warnings, *shape_notes.doubts], [*remarks, *shape_notes.remarks]

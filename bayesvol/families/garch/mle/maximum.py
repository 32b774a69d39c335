"""Maximisation of a GARCH likelihood, by the quickest of three optimisers that suits it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.choice import nested_distributions
from bayesvol.components.volatility.scales import POWER
from bayesvol.data.returns import Returns
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.mle.first_order import by_newton, is_irregular
from bayesvol.families.garch.mle.information import FisherInformation
from bayesvol.families.garch.mle.newton import LEAST_GAIN
from bayesvol.families.garch.mle.objective import GARCHObjective, ScaledData
from bayesvol.inference.mle.kinks import sharpened
from bayesvol.inference.mle.likelihood import Maximum
from bayesvol.inference.mle.optimise import SAME_MAXIMUM, maximise
from bayesvol.inference.mle.scoring import single_maximum

FEWEST_FOR_SCORING = 1000
_FEWEST_IF_SMOOTH = 200  # for a recursion that has analytic derivatives and no estimated power
_MIN_GAIN_IF_SHORT = 15.0  # in place of LEAST_GAIN


def find_maximum(family: GARCHDefinition, returns: Returns) -> tuple[GARCHObjective, Maximum]:
    """Return the objective and its maximum.

    If the likelihood may be multimodal, the estimates of nested models are initial values too.
    """
    data = ScaledData(family, returns)
    maxima: dict[tuple[Any, ...], tuple[GARCHObjective, Maximum]] = {}

    def highest(own: GARCHDefinition) -> tuple[GARCHObjective, Maximum]:
        if (key := (own.mean, own.recursion, own.distribution.name)) in maxima:
            return maxima[key]
        objective = GARCHObjective(own, data)
        likelihood = objective.likelihood

        def from_nested() -> list[Floats]:
            nested_fits = map(highest, nested_models(own))
            return [objective.extended(nested, maximum.x) for nested, maximum in nested_fits]

        if max(own.recursion.p, own.recursion.q) > 1:  # any mix of lags may hold the persistence
            maximum = maximise(likelihood, objective.starts() + from_nested())
        else:
            maximum = _of_first_order(objective, from_nested)
        has_cusp = own.distribution.has_cusp
        maxima[key] = objective, sharpened(likelihood, maximum, has_cusp, objective.cusps)
        return maxima[key]

    return highest(family)


def _of_first_order(objective: GARCHObjective, from_nested: Callable[[], list[Floats]]) -> Maximum:
    """Return the maximum by Newton's method if that suffices, and otherwise the higher of two."""
    quick = by_newton(objective)
    if quick is not None and not is_irregular(objective.data.u):
        return quick
    general = by_scoring(objective)
    if general is None:
        general = maximise(objective.likelihood, objective.starts(), from_nested)
    return quick if quick is not None and quick.loglik > general.loglik + SAME_MAXIMUM else general


def nested_models(family: GARCHDefinition) -> list[GARCHDefinition]:
    """Return the models that result from imposing one restriction on `family`."""
    nested = [replace(family, recursion=x) for x in family.recursion.nested()]
    if family.mean.in_mean:
        nested.append(replace(family, mean=replace(family.mean, in_mean=False)))
    for distribution in nested_distributions(family.distribution):
        if not family.recursion.lacking_in(distribution):
            nested.append(replace(family, distribution=distribution))
    return nested


def by_scoring(search: GARCHObjective) -> Maximum | None:
    """Return the maximum by Fisher scoring, or None if there may be a second mode.

    Second modes are common in very short or nearly homoskedastic series, in two-component variance
    models, and where AR and MA roots can cancel.
    """
    mean = search.family.mean
    observations = search.data.u.size
    may_be_multimodal = mean.in_mean or search.recursion.path_count > 1 or (mean.ar and mean.ma)
    is_smooth = search.recursion.has_slopes and search.recursion.scale != POWER
    fewest = _FEWEST_IF_SMOOTH if is_smooth else FEWEST_FOR_SCORING
    if may_be_multimodal or observations < fewest or not search.recursion.lags:
        return None
    if search.recursion.reads_shape:  # the information assumes that the shape does not move h
        return None
    maximum = single_maximum(search.likelihood, FisherInformation(search), search.starts())
    if maximum is None:
        return None
    h = search.paths_at(maximum.x).h
    least_gain = _MIN_GAIN_IF_SHORT if observations < FEWEST_FOR_SCORING else LEAST_GAIN
    return maximum if observations * np.log(h).var() / 4 > least_gain else None

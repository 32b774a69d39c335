"""Estimation of EWMA's decay factor and shrinkage."""

from functools import partial
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible
from bayesvol.components import correlation
from bayesvol.data.calendars.ragged import own_counts
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError
from bayesvol.families.covariance import exponential
from bayesvol.families.covariance.estimate import RecursionEstimate, RecursionObjective
from bayesvol.inference.mle.likelihood import Likelihood
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import inference

_SINGULAR = 1e-10  # the weight of the oldest observation that full rank needs
_SAMPLED_DATES = 20  # of which the later half, which is past the start, sets the shrinkage
_MOST_BEFORE_LISTING = 0.1  # the weight of the dates before a listing, without a warning


@interruptible
def fit_ewma(model: Any, y: SeriesLike) -> RecursionEstimate:
    """Fit the specification of `bv.classical.ewma`."""
    objective = RecursionObjective(model, y)
    e = objective.e
    first = model.family.first_covariance(e)
    fixed = [] if model.decay is None else [model.decay]
    is_wide = objective.size > correlation.MOST_SERIES_IN_FULL
    is_composite = bool(is_wide or model.shrinkage or np.isnan(e).any())
    # The effective window, 1 / (1 - decay) observations, must be at least the number of series.
    starts = [max(0.94, 1 - 1 / objective.size), max(0.99, 1 - 0.2 / objective.size)]
    terms_at = partial(exponential.terms, e, first=first)
    if is_composite:
        starts = [0.94, 0.99]
        pairs = correlation.composite_pairs(correlation.pairwise_correlation(e)[0])
        terms_at = partial(exponential.composite_terms, e, first=first, pairs=pairs)

    def natural(x: Any) -> Any:
        return np.hstack([fixed, x])

    def terms(x: Floats) -> tuple[Floats, Floats]:
        logp, scores = terms_at(natural(x)[0])
        return logp, scores[None][: x.size]

    count = 1 - len(fixed)
    likelihood = Likelihood(terms, np.full(count, 0.01), np.full(count, 1.0))
    maximum = maximise(likelihood, [np.full(count, start) for start in starts])
    if maximum.loglik == -np.inf:
        raise DataError(
            f"With decay={model.decay} the covariance of {objective.size} series becomes singular. "
            "Raise it, use fewer series, or pass shrinkage=True."
        )
    decay = float(natural(maximum.x)[0])
    point = {"decay": np.array(decay)}
    warnings = _on_bounds(model, *likelihood.bounds_reached(maximum.x))
    warnings += _late_listings(objective.returns, decay)
    remarks = []
    if is_composite and count:
        remarks.append("lambda maximises a composite likelihood of pairs of series.")
    if model.shrinkage:
        intensity = _best_intensity(e, decay, first) if model.shrinkage is True else model.shrinkage
        point["shrinkage"] = np.array(intensity)
        remarks.append(f"The correlations are shrunk by {intensity:.1%} towards their mean.")
    elif is_composite and objective.size > _effective_observations(decay, len(e)):
        is_singular = decay**objective.size < _SINGULAR or objective.size >= len(e)
        (warnings if is_singular else remarks).append(
            f"With {objective.size} series the covariance is {'' if is_singular else 'nearly '}"
            "singular. It serves for the risk of given positions, but for portfolio weights, "
            "scenarios and likelihoods pass shrinkage=True."
        )
    results = inference(likelihood, maximum, ["lambda"], natural, warnings, remarks=remarks)
    if is_composite:  # only the sandwich is valid
        robust = dict.fromkeys(results.covariances, results.covariances["qml"])
        results = results._replace(covariances=robust)
    return objective.estimate(RecursionEstimate, point, results)


def _effective_observations(decay: float, observations: int) -> float:
    return min((1 + decay) / max(1 - decay, 1e-12), observations)


def _best_intensity(e: Floats, decay: float, first: Floats) -> float:
    """Return the best intensity of shrinkage for the covariances of evenly spaced dates.

    With few series, one date's correlations are too few to measure their spread.
    """
    matrices = []
    for rows in np.array_split(e, min(_SAMPLED_DATES, len(e))):
        first = exponential.covariance_after(rows, decay, first)
        sd = np.sqrt(np.diag(first))
        matrices.append(first / np.outer(sd, sd))
    observations = _effective_observations(decay, len(e))
    return correlation.best_intensity(np.array(matrices[len(matrices) // 2 :]), observations)


def _on_bounds(model: Any, at_lower: np.ndarray, at_upper: np.ndarray) -> list[str]:
    if at_upper.any():
        remedy = "A start from the whole sample favours this. Pass start='early', or a decay."
        if model.start == "early":
            remedy = "Pass a decay such as 0.94."
        return [
            "lambda is on its bound of 1, so the covariance never moves from its start, and "
            f"forecasts ignore recent returns. {remedy}"
        ]
    if at_lower.any():
        return [
            "lambda is on its lower bound, so each covariance depends on the last return alone. "
            "Check the data for stale prices, or pass a decay such as 0.94."
        ]
    return []


def _late_listings(data: Returns, decay: float) -> list[str]:
    """Return a warning if a listing is so recent that its correlations are still too near zero."""
    counts = own_counts(data.values)
    lost = decay ** counts[-1] * (1 - decay ** ((counts == 0).sum(axis=0) / 2))
    if lost.max() <= _MOST_BEFORE_LISTING:
        return []
    return [
        f"{data.names[lost.argmax()]!r} is listed so recently that its correlations are still "
        f"about {lost.max():.0%} too near zero. Pass a lower decay, or use bv.classical.dcc."
    ]

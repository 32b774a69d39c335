"""Backtest windows that are fitted and scored in batches, without a result object for each.

With a daily refit of a quick classical model, building those objects would take most of the time.
A window that might give a warning or fail is left to `Window.run`, whose forecasts are the same.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import cast

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.data.screening.windows import borderline
from bayesvol.evaluation.backtesting import fitters, tails
from bayesvol.evaluation.backtesting.scoring import Question
from bayesvol.evaluation.backtesting.windows import Outcome
from bayesvol.exceptions import BayesvolError, collected
from bayesvol.model.abilities import QuickEstimation, Span
from bayesvol.model.checks import checked_data
from bayesvol.model.predictive import Predictive
from bayesvol.model.specification import Specification

_BATCH_SHARE = 0.1  # a batch's origins span at most this share of its first sample
_PLAUSIBLE = 0.15, 6.0  # volatilities, relative to the sample's, that no scorer would refuse
_FACTS = {"converged": True, "effective_draws": 1.0, "mc_error": 0.0, "warnings": "", "error": ""}


def in_batches(
    fitter: fitters.Fitter, data: Returns, spans: Sequence[Span], question: Question
) -> dict[Span, Outcome]:
    """Return the outcome of each span's window, except for those that must be run alone."""
    model = fitters.quick_model(fitter)
    if model is None or not _is_plain(data, question):
        return {}
    y = data.values[:, 0]
    outcomes = {}
    for batch in _batches(spans):
        unremarkable = _unremarkable(model, data, batch)
        forecasts = cast(QuickEstimation, model.family).rolling_forecasts(data, unremarkable)
        least, most = y[batch[0][0] : batch[-1][1]].std() * np.array(_PLAUSIBLE)
        kept = {
            span: x
            for span, x in zip(unremarkable, forecasts, strict=True)
            if x is not None and least < x.volatility.min() and x.volatility.max() < most
        }
        if not kept:
            continue
        realised = np.concatenate([y[split:end] for _, split, end in kept])
        predictive = Predictive.joined(list(kept.values()), np.arange(realised.size))
        arrays = _scored(predictive, realised, question)
        at = 0
        for begin, split, end in kept:
            count = end - split
            own = {name: x[at : at + count] for name, x in arrays.items()}
            outcomes[begin, split, end] = Outcome(own, _FACTS | {"made": count})
            at += count
    return outcomes


def _is_plain(data: Returns, question: Question) -> bool:
    """Return whether the question is the next return of a long position in one complete series."""
    book = question.book
    is_simple = question.horizon == 1 and book.convention is None and book.by_date is None
    is_long = [held.tolist() for held in book.portfolios.values()] == [[1.0]]
    return is_simple and is_long and not data.covariates and not np.isnan(data.values).any()


def _batches(spans: Sequence[Span]) -> Iterator[Sequence[Span]]:
    """Yield runs of consecutive windows whose samples are nearly the same."""
    first = 0
    for i, (_, split, _) in enumerate(spans):
        begin, first_split, _ = spans[first]
        if split - first_split >= _BATCH_SHARE * (first_split - begin):
            yield spans[first:i]
            first = i
    yield spans[first:]


def _unremarkable(model: Specification, data: Returns, spans: Sequence[Span]) -> list[Span]:
    """Return the `spans` whose fits would neither refuse their data nor warn.

    The checks take longer than a fit, so they are run only where their result can change.
    """
    begins, ends, _ = np.array(spans).T

    @cache
    def passes(i: int) -> bool:
        with collected() as warnings:
            try:
                sample = checked_data(model, data.frame.iloc[begins[i] : ends[i]])
                model.family.bound_to(sample).advise()
            except BayesvolError:
                return False
        return not warnings

    is_borderline = borderline(data.frame, begins, ends)
    needs_check = is_borderline | (not (passes(0) and passes(len(spans) - 1)))
    return [span for i, span in enumerate(spans) if not needs_check[i] or passes(i)]


def _scored(predictive: Predictive, y: Floats, question: Question) -> dict[str, Floats]:
    """Return the arrays of a `Scorer`, where each particle forecasts one element of `y`."""
    distribution = predictive.law
    shape = predictive.shape
    mean = predictive.mean[0]
    scale = predictive.scale[0]
    z = (y - mean) / scale
    levels = 1 - np.array(question.levels)[:, None]
    quantiles = np.array([distribution.quantile(x, shape) + 0 * y for x in levels[:, 0]])
    means_below = np.array([distribution.partial_mean(x, shape) for x in quantiles]) / levels
    cdfs = distribution.cdf(tails.GRID[:, None] + 0 * y, shape)
    by_date = {
        "mean": mean,
        "variance": predictive.variance[0],
        "pit": distribution.cdf(z, shape),
        "VaR": -(mean + scale * quantiles).T,
        "ES": -(mean + scale * means_below).T,
        "tails": np.vstack([mean, scale, tails.probits_of(cdfs)]).T,
    }
    log_scores = distribution.log_densities(z, shape) - np.log(scale)
    return {name: x[:, None] for name, x in by_date.items()} | {"log_score": log_scores}

"""Checks that forecasts have no look-ahead, and that updates agree with the filter."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesvol as bv
from bayesvol.inference.filtering.filtered import Filtered, Verdict
from bayesvol.testing.subject import HELD_OUT, PARTICLES, Subject, require, require_close, skip_if

_KNOWN = 3  # the number of new observations that are left unchanged
_SHOCK = 5.0
_MILD_SHOCK = 2.0  # both shocks are multiples of the volatility
_FILTERED_DRAWS = 8


def no_look_ahead(subject: Subject) -> None:
    """Check that changing the inputs after an origin changes no forecast from it, pooled or not.

    A regressor's row is known one period before its date, when it enters the one-step forecast.
    """
    sample = subject.sample
    first_changed = len(sample.y) - HELD_OUT + _KNOWN
    changed = sample.apply(pd.DataFrame.copy)
    changed.y.iloc[first_changed:] *= -1.5
    for name, table in changed.covariates.items():
        first = first_changed + (name in sample.regressors)
        table.iloc[first:] += table.std()
    for horizon in (1, 4):
        runs = [subject.backtest(x, _rival(sample.y), horizon=horizon) for x in (sample, changed)]
        before, after = (run.pool().forecasts[["mean", "VaR", "ES"]] for run in runs)
        early = {"target": slice(_KNOWN + 1)}
        for name in before:
            what = f"The {horizon}-step {name} once later inputs have changed"
            require_close(after[name].isel(early), before[name].isel(early), what, rel=1e-12)
        require(not before.equals(after), "Later inputs changed no later forecast.")


def updates(subject: Subject) -> None:
    """Check that two updates equal one, whether or not they repeat the earlier observations."""
    once = subject.updated(subject.result, subject.new.rows(0, 5))
    first = subject.updated(subject.result, subject.new.rows(0, 2))
    twice = subject.updated(first, subject.sample.rows(None, 5 - HELD_OUT))
    require_close(twice.log_scores, once.log_scores, "Log scores of two updates", rel=1e-9)
    actual, expected = (bv.risk(x, **subject.future(1, skipped=5))["VaR"] for x in (twice, once))
    require_close(actual, expected, "VaR after two updates", rel=1e-9)


def update_after_a_shock(subject: Subject) -> None:
    """Check that the VaR after a negative shock matches that of filtering the whole sample."""
    result = subject.result
    fitted = subject.sample.fitted
    first = subject.new.rows(0, 1)
    skip_if(subject.kind == "fixed" or not hasattr(result.model, "filter"))
    volatility = bv.forecast(result, **subject.future(1)).paths["volatility"].median("path")
    # A large shock would reweight the posterior away from the draws that it is compared with.
    draws = result.state().effective_draws
    is_reweighted = subject.updated(result, first).effective_draws < (1 - 1e-9) * draws
    size = _MILD_SHOCK if is_reweighted else _SHOCK
    shock = first._replace(y=0 * first.y - size * volatility.to_numpy())

    def rise_from(start: Any) -> np.ndarray:
        """Return the ratio of each series' VaR after the shock to its VaR before."""
        after = bv.risk(subject.updated(start, shock), **subject.future(1, skipped=1))
        return after["VaR"].to_numpy() / subject.risk(start)["VaR"].to_numpy()

    bound = result.model.family.bound_to(result.returns)
    names = [parameter.name for parameter in bound.parameters]
    filtered = partial(result.model.filter, fitted.y, **fitted.covariates, particles=PARTICLES)
    points = [{name: p[name] for name in names} for p in result.points(_FILTERED_DRAWS)]
    expected = np.array([rise_from(filtered(point)) for point in points])
    actual = rise_from(result)
    what = "The rise in VaR after a shock, against the filter's"
    has_paths = result.model.family.traits.latent_paths
    if subject.kind == "classical":
        # With latent paths, few particles fit such a shock.
        require_close(actual, expected[0], what, rel=0.1 if has_paths else 1e-6)
    elif not has_paths:
        # The VaR of a mixture over draws can be far from the mean of their VaRs, so each draw is
        # compared with its own filter.
        verdict = Verdict(result.title, result.recipe)
        each = [rise_from(Filtered.after(result, verdict, [point])) for point in points]
        require_close(each, expected, what, rel=1e-6)
    else:
        # The mean over series, whose error is that of a mean over these few draws.
        ratios = (expected / actual).mean(axis=1)
        require_close(ratios.mean(), 1, what, rel=0.02, error=ratios.std() / len(ratios) ** 0.5)


def _rival(returns: pd.DataFrame) -> dict[str, Any]:
    """Return a simple model to pool with."""
    if returns.shape[1] > 1:
        return {"rival": lambda y, x=None, variance_x=None: bv.classical.ewma(y, decay=0.97)}
    return {"rival": partial(bv.classical.garch, p=0, q=0)}

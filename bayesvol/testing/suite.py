"""The list of checks, and the function that runs it on one model."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from bayesvol.backend import parallel
from bayesvol.data.frames import SeriesLike, rows_of
from bayesvol.data.returns import FEWEST_OBSERVATIONS, as_returns
from bayesvol.data.units import PERCENT_FROM, converted_unit, mark, typical_size
from bayesvol.data.variance_data import with_variance_data
from bayesvol.evaluation.backtesting import fitters
from bayesvol.exceptions import BayesvolError, DataError, SpecificationError, collected
from bayesvol.options import one_of
from bayesvol.testing import agreement, inputs, sanity, through_time
from bayesvol.testing.subject import HELD_OUT, CheckedSample, Kind, NotApplicableError, Subject

KINDS: tuple[Kind, ...] = ("bayesian", "classical", "fixed")
CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__: check
    for check in (
        inputs.regressors,
        inputs.variance_regressors,
        inputs.gaps,
        inputs.units,
        inputs.unit_of_a_column,
        inputs.unit_of_new_covariates,
        inputs.order,
        inputs.order_of_series,
        through_time.no_look_ahead,
        through_time.updates,
        through_time.update_after_a_shock,
        agreement.one_answer,
        agreement.positions,
        agreement.round_trips,
        agreement.other_processes,
        agreement.report,
        agreement.command,
        sanity.risk_is_ordered,
        sanity.parameter_uncertainty,
        sanity.nested_models,
        sanity.infinite_moments,
        sanity.monte_carlo_errors,
    )
}


def check_model(
    model: Any,
    y: SeriesLike,
    *,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    realized: SeriesLike = None,
    kinds: Iterable[Kind] | Kind | None = None,
    checks: Iterable[str] | str | None = None,
    executor: parallel.Executor = None,
) -> pd.DataFrame:
    """Check that a model satisfies the invariants that all of bayesvol's models satisfy.

    No forecast may depend on later data, on the unit, or on the order of the rows. Risk figures,
    forecasts, backtests, the report and the command must agree. Updates, saved files and other
    processes must change nothing, and Monte Carlo errors must not be understated. An operation may
    instead be refused with a `BayesvolError`. Any other exception is a failure.

    Parameters
    ----------
    model
        A model such as `bv.GARCH()`, or a function such as `bv.classical.ewma`.
    y
        Returns that suit the model. The last ten are withheld from the fit.
    x, variance_x, realized
        The covariates of the returns, if the model is to be checked with any.
    kinds
        The kinds of result to check: "bayesian" (a short run), "classical", and "fixed" (the filter
        at a central draw of the prior). By default all, or "classical" for a function.
    checks
        The names of the checks to run; by default all that the result lists.
    executor
        A process pool in which to repeat some jobs. By default they are only pickled.

    Returns
    -------
    DataFrame
        By kind and check, the `outcome`: "passed", "refused" with its `reason`, or "not
        applicable". If the "fit" itself is refused, that kind has no other row. A classical fit
        may also be "not converged", and is then not compared with other fits.

    Raises
    ------
    AssertionError
        If any check fails. The message lists every failure.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> table = bv.testing.check_model(bv.GARCH(), y, kinds="classical", checks=["units", "gaps"])
    >>> table.loc["classical", "outcome"].to_dict()
    {'fit': 'passed', 'units': 'passed', 'gaps': 'passed'}
    """
    if not (fitters.is_model(model) or hasattr(model, "estimate") or callable(model)):
        raise SpecificationError("Pass a model such as bv.SV(), or a function of bv.classical.")
    possible = KINDS if fitters.is_model(model) else ("classical",)
    possible = tuple(kind for kind in possible if kind != "fixed" or hasattr(model, "filter"))
    names = _chosen("checks", checks, tuple(CHECKS))
    sample = _sample_of(y, x=x, variance_x=variance_x, realized=realized)
    rows = {}
    for kind in _chosen("kinds", kinds, possible):
        subject = Subject(model, kind, sample, executor)
        rows[kind, "fit"] = _outcome(lambda own: own.result, subject)
        if rows[kind, "fit"][0] == "passed":
            if kind == "classical" and not subject.result.converged:
                rows[kind, "fit"] = "not converged", " ".join(subject.result.problems)
            rows |= {(kind, name): _outcome(CHECKS[name], subject) for name in names}
    failures = [f"{', '.join(key)}: {row[1]}" for key, row in rows.items() if row[0] == "failed"]
    if failures:
        title = getattr(model, "title", getattr(model, "__name__", model))
        raise AssertionError("\n- ".join([f"{title} fails {len(failures)} check(s).", *failures]))
    index = pd.MultiIndex.from_tuples(rows, names=["kind", "check"])
    return pd.DataFrame(list(rows.values()), index, ["outcome", "reason"])


def _chosen[T: str](option: str, given: Iterable[T] | T | None, known: tuple[T, ...]) -> list[T]:
    if given is None:
        return list(known)
    names: list[Any] = [given] if isinstance(given, str) else list(given)
    return [one_of(option, name, known) for name in names]


def _sample_of(y: SeriesLike, x: SeriesLike, **covariates: SeriesLike) -> CheckedSample:
    """Return the validated data with a recorded unit, which losses in money need."""
    returns = with_variance_data(as_returns(y, series=None, x=x), rows_of(y), covariates)
    if len(returns) < (fewest := 2 * FEWEST_OBSERVATIONS + HELD_OUT):
        raise DataError(f"The checks need {fewest} observations, but the data have {len(returns)}.")
    frame = returns.frame.copy()
    by_size = "percent" if typical_size(frame) > PERCENT_FROM else "decimal"
    mark(frame, converted_unit(frame) or by_size)
    return CheckedSample(frame, returns.covariates)


def _outcome(check: Callable[[Subject], Any], subject: Subject) -> tuple[str, str]:
    try:
        with collected():  # short runs warn that they have not converged
            check(subject)
    except NotApplicableError:
        return "not applicable", ""
    except BayesvolError as error:
        return "refused", str(error)
    except AssertionError as error:
        return "failed", str(error)
    except Exception as error:
        return "failed", f"{type(error).__name__}: {error}"
    return "passed", ""

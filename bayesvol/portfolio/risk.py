"""Value at risk and expected shortfall, from any fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.ragged import warn_of_delisted
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.forecasting.forecast import future_of, state_of
from bayesvol.forecasting.panels import joined, of_each_fit
from bayesvol.forecasting.simulation import is_known, next_predictive, simulate
from bayesvol.inference.filtering.filtered import Filtered
from bayesvol.options import flag, probability, whole
from bayesvol.portfolio.asynchrony import warn_of_asynchrony
from bayesvol.portfolio.measuring import Gauge, Measurement
from bayesvol.portfolio.positions import MONEY, ReturnKind, Weights, book_of
from bayesvol.portfolio.stress import StressPeriod, scenario_of
from bayesvol.results.result import Result

_COLUMNS = ["VaR", "ES", "mc_error", "ES_mc_error"]


@parallel.interruptible
def risk(
    fit: Result | Mapping[Any, Result],
    level: float | Sequence[float] = 0.99,
    horizon: int = 1,
    *,
    weights: Weights = None,
    value: float | None = None,
    holdings: Weights = None,
    given: ReturnKind | None = None,
    scenario: Mapping[str, float] | pd.Series | None = None,
    stressed: tuple[Any, Any] | str | None = None,
    cumulative: bool = True,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    parameter_uncertainty: bool = False,
    dates: Sequence[Any] | pd.Index | None = None,
    calendar: str | None = None,
    paths: int = 50_000,
    seed: int = 0,
    executor: parallel.Executor = None,
) -> pd.DataFrame:
    """Return the value at risk and expected shortfall, as positive losses.

    Losses are in the data's unit or in money. At level 0.99 the return falls below -VaR with
    probability 0.01, and its mean when it does is -ES. In money, each position is revalued by its
    own simple return.

    Parameters
    ----------
    fit
        A Bayesian or classical fit, or the result of `fit.update` or `model.filter`. A dict of
        fits, such as `bv.fit_many` returns, gives one table for all of them.
    level
        The confidence level, or a sequence of levels.
    horizon, x, variance_x, parameter_uncertainty, dates, calendar, paths, seed, executor
        As for `bv.forecast`.
    weights
        The portfolio weights, by name or in the order of the series. The portfolio's return is the
        weighted sum of the returns. By default each series is measured separately. Weights whose
        absolute values sum to 1,000 or more are treated as `holdings`.
    value
        The value of the portfolio, or of each series. If it is given, the losses are in money.
    holdings
        The amount of money in each series, negative for a short position, instead of `weights` and
        `value`. Either may be a table by date, of which the last row up to the origin is used.
    given
        The type of the returns, for losses in money if `bv.returns` did not make them: "log" or
        "simple" returns in decimals, or "log-percent" or "simple-percent".
    scenario
        The next period's returns of some series, by name and in the data's unit. The result is
        conditional on them, and includes the loss that they cause. Later periods respond to them.
    stressed
        The first and the last date of a past period in the fit's data. The result is then that of
        today's positions on that period's returns, with overlapping sums for longer horizons. It
        does not depend on the model.
    cumulative
        Whether to measure the cumulative return up to each target, rather than that date's return.

    Returns
    -------
    DataFrame
        `VaR` and `ES` by (origin, target, series, level), with their Monte Carlo errors `mc_error`
        and `ES_mc_error`, from the fit's draws and the paths. ``attrs["unit"]`` names their unit.
        If the fit has not converged, a column `converged` says so.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> bv.risk(fit, level=0.99)[["VaR", "ES"]].round(1).to_numpy().tolist()
    [[4.4, 5.0]]
    >>> bv.risk(fit, level=0.99, value=1_000_000)["VaR"].round(-3).tolist()
    [43000.0]
    """
    request = _Request(
        level, horizon, weights, value, holdings, given, scenario, stressed, cumulative, x,
        variance_x, parameter_uncertainty, dates, calendar, paths, seed,
    )  # fmt: skip
    return _answer(fit, request, split=False, executor=executor)


@parallel.interruptible
def risk_contributions(
    fit: Result | Mapping[Any, Result],
    level: float | Sequence[float] = 0.99,
    horizon: int = 1,
    *,
    weights: Weights = None,
    value: float | None = None,
    holdings: Weights = None,
    given: ReturnKind | None = None,
    scenario: Mapping[str, float] | pd.Series | None = None,
    stressed: tuple[Any, Any] | str | None = None,
    cumulative: bool = True,
    x: SeriesLike = None,
    variance_x: SeriesLike = None,
    parameter_uncertainty: bool = False,
    dates: Sequence[Any] | pd.Index | None = None,
    calendar: str | None = None,
    paths: int = 50_000,
    seed: int = 0,
    executor: parallel.Executor = None,
) -> pd.DataFrame:
    """Return each position's Euler contribution to a portfolio's VaR and expected shortfall.

    A contribution is the position's mean loss given that the portfolio's loss equals its VaR, or
    exceeds it. The contributions sum to the result of `bv.risk` for the same arguments, and that of
    a hedge is negative.

    Parameters
    ----------
    fit, level, horizon, weights, value, holdings, given, scenario, stressed, cumulative
        As for `bv.risk`. Several series need `weights` or `holdings`.
    x, variance_x, parameter_uncertainty, dates, calendar, paths, seed, executor
        As for `bv.forecast`.

    Returns
    -------
    DataFrame
        The `position` and its contribution to `VaR` and `ES`, by (origin, target, series, level),
        in the unit that ``attrs["unit"]`` names. `mc_error` and `ES_mc_error` are as in `bv.risk`.

    Examples
    --------
    >>> fit = bv.classical.ewma(bv.datasets.load("sp500-nasdaq").loc["2017":])
    >>> parts = bv.risk_contributions(fit, holdings={"SP500": 900_000, "NASDAQ": -300_000})
    >>> parts["VaR"].round(-3).tolist()
    [33000.0, -13000.0]
    """
    request = _Request(
        level, horizon, weights, value, holdings, given, scenario, stressed, cumulative, x,
        variance_x, parameter_uncertainty, dates, calendar, paths, seed,
    )  # fmt: skip
    return _answer(fit, request, split=True, executor=executor)


class _Request(NamedTuple):
    """The arguments of `risk`."""

    level: float | Sequence[float]
    horizon: int
    weights: Weights
    value: float | None
    holdings: Weights
    given: ReturnKind | None
    scenario: Any
    stressed: Any
    cumulative: bool
    x: SeriesLike
    variance_x: SeriesLike
    parameter_uncertainty: bool
    dates: Any
    calendar: str | None
    paths: int
    seed: int


def _answer(fit: Any, request: _Request, split: bool, executor: parallel.Executor) -> pd.DataFrame:
    """Return the table of `risk`, or that of `risk_contributions` if the losses are `split`."""
    if isinstance(fit, Mapping):
        return _of_panel(fit, request, split, executor)
    levels = levels_of(request.level)
    summed = flag("cumulative", request.cumulative)
    state = state_of(fit, request.parameter_uncertainty, request.seed)
    frame = state.returns.frame
    book = book_of(frame, request.weights, request.value, request.holdings, request.given)
    if split and len(book.portfolios) > 1:
        raise SpecificationError("Risk contributions need a portfolio. Pass weights= or holdings=.")
    if not all(held.any() for held in book.portfolios.values()):
        raise SpecificationError(f"Every position is zero on {label(state.origin)}.")
    gauge = Gauge(book, levels, summed, split)
    covariates = {"x": request.x, "variance_x": request.variance_x}
    pairs, drivers = future_of(
        state, request.horizon, request.dates, request.calendar, **covariates
    )
    notes = list(state.notes)
    if request.stressed is None:
        measurements = _forecast(state, drivers, gauge, request, executor)
    elif request.scenario is None:
        measurements, notes = _stressed(frame, request.stressed, gauge, len(pairs))
    else:
        raise SpecificationError("Pass either scenario= or stressed=, not both.")
    rows: dict[Any, Any] = {}
    for step, portfolio, level, tail, shares in measurements:
        if not split:
            rows[*pairs[step], portfolio, level] = tuple(tail)
            continue
        for name, *row in zip(frame, book.portfolios[portfolio], *shares, strict=True):
            rows[*pairs[step], name, level] = row
    labels = pd.MultiIndex.from_tuples(rows, names=["origin", "target", "series", "level"])
    table = pd.DataFrame(list(rows.values()), labels, ["position"] * split + _COLUMNS)
    if not state.converged:
        table = table.assign(converged=False)
    if book.unit == MONEY:
        table = table.rename_axis(columns="in money")
    table.attrs = {"notes": notes, "unit": book.unit}
    return table


def _forecast(
    state: Filtered, drivers: Floats, gauge: Gauge, request: _Request, executor: parallel.Executor
) -> Iterable[Measurement]:
    """Return the model's measurements, simulating only those that have no closed form."""
    frame = state.returns.frame
    family = state.model.family
    holdings = np.array(list(gauge.book.portfolios.values()))
    horizon = drivers.shape[1]
    if family.traits.skips_gaps:
        warn_of_delisted(frame, holdings.any(axis=0))
    if gauge.summed and len(holdings) == 1 and not family.traits.has_cross_lags:
        warn_of_asynchrony(frame, holdings[0], horizon)
    scenario = None if request.scenario is None else scenario_of(request.scenario, frame)
    first = next_predictive(state, drivers)
    outcomes = first.outcomes()
    keep = methodcaller("of_portfolios", holdings=holdings)
    options = whole("paths", request.paths, 1), whole("seed", request.seed), executor, keep
    if outcomes is not None:
        if scenario is not None:
            raise SpecificationError(
                f"{state.title} has no returns but the past ones, so it cannot condition on a "
                "scenario. Use DCC, EWMA or factor SV, or pass stressed= for a past period."
            )
        paths = simulate(state, drivers, *options).returns if horizon > 1 else outcomes[:0]
        later = (gauge.on_outcomes(k, paths[: k + 1], True) for k in range(1, horizon))
        return chain(gauge.on_outcomes(0, outcomes[None], False), *later)
    is_linear = horizon == 1 and scenario is None and not gauge.book.convention
    is_exact = is_linear and is_known(state) and (first.is_elliptical or not gauge.split)
    with np.errstate(all="ignore"):  # a draw is NaN if the covariance is not valid
        if is_exact and np.isfinite(first.draw(np.random.default_rng(0))).all():
            return list(gauge.in_closed_form(first))
    return gauge.on_paths(simulate(state, drivers, *options, scenario=scenario))


def _stressed(
    frame: pd.DataFrame, period: Any, gauge: Gauge, horizon: int
) -> tuple[list[Measurement], list[str]]:
    """Return the measurements on the returns of a past `period`, and a note that says so."""
    measurements: list[Measurement] = []
    for name, held in gauge.book.portfolios.items():
        past = StressPeriod(period, frame, held != 0)
        own = replace(gauge, book=gauge.book._replace(portfolios={name: held}))
        for step in range(horizon):
            measurements += own.on_outcomes(step, past.windows(1 + gauge.summed * step), False)
    return sorted(measurements, key=attrgetter("step")), [past.note]


def _of_panel(
    fits: Mapping[Any, Any], request: _Request, split: bool, executor: parallel.Executor
) -> pd.DataFrame:
    is_portfolio = request.weights is not None or request.holdings is not None
    if is_portfolio and len({tuple(getattr(fit, "data", ())) for fit in fits.values()}) > 1:
        raise SpecificationError(
            "Separate fits say nothing of the correlations, so they give no portfolio's risk. Fit "
            "the series together, with bv.classical.dcc, bv.classical.ewma or bv.FactorSV."
        )
    tables, _ = of_each_fit(partial(_answer, request=request, split=split), fits, executor)
    table = joined(tables, fits, "index")
    if "converged" in table:
        table["converged"] = table["converged"].isna()
    units = {x.attrs["unit"] for x in tables.values()}
    notes = [f"{key}: {note}" for key, x in tables.items() for note in x.attrs["notes"]]
    table.attrs = {"notes": notes, "unit": units.pop() if len(units) == 1 else "data's unit"}
    return table


def levels_of(level: float | Sequence[float]) -> list[float]:
    """Return the validated confidence levels, sorted and without duplicates."""
    levels = sorted({probability("level", value) for value in np.ravel(level).tolist()})
    if not levels or levels[0] < 0.5:
        raise SpecificationError(
            f"level={level!r} is not valid. It is a confidence level: for the 1% tail, pass 0.99."
        )
    return levels

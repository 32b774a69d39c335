"""The forecasts of one window, made and scored as the filter processes each observation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from bayesvol import budgets
from bayesvol.backend.jit import Floats
from bayesvol.data.dates import label
from bayesvol.data.returns import Returns
from bayesvol.data.units import typical_size
from bayesvol.evaluation.backtesting import tails
from bayesvol.exceptions import DataError
from bayesvol.forecasting.simulation import run_forward
from bayesvol.inference.filtering.observer import Observer
from bayesvol.model.predictive import Mixture, Predictive, systematic_resample
from bayesvol.model.step import Step
from bayesvol.portfolio import losses
from bayesvol.portfolio.empirical import Empirical
from bayesvol.portfolio.positions import Book

_COMPONENTS = 1000  # the number of mixture components for the quantiles of a one-step forecast
# A recursion has broken down if its volatility is under this share of a typical change in the
# fitted series, or over this multiple of the largest value so far.
_LEAST_VOLATILITY = 0.01
_MOST_VOLATILITY = 10.0


class Question(NamedTuple):
    """The specification of what a backtest forecasts from each origin.

    Attributes
    ----------
    is_held
        For each row of `Returns.drivers`, whether it keeps its first step's value at later steps.
    closed
        By date and series, whether the market is closed, so that its price does not move; None if
        none ever is.
    """

    book: Book
    levels: Sequence[float] = ()
    horizon: int = 1
    is_held: Sequence[bool] = ()
    closed: pd.DataFrame | None = None

    def positions(self, dates: pd.Index) -> Floats:
        """Return what is held over each of `dates`, as (dates, portfolios, series)."""
        if (by_date := self.book.by_date) is not None:
            return by_date.shift().loc[dates].to_numpy()[:, None]
        constant = np.array(list(self.book.portfolios.values()))
        return np.broadcast_to(constant, (len(dates), *constant.shape))

    def is_open(self, frame: pd.DataFrame) -> np.ndarray:
        """Return a mask of the cells of `frame` in which the market is not closed."""
        if self.closed is None:
            return np.ones(frame.shape, bool)
        return ~self.closed.loc[frame.index, frame.columns].to_numpy()

    def realised(self, frame: pd.DataFrame) -> Floats:
        """Return the gains over each run of `horizon` rows of `frame`, as (runs, portfolios).

        A gain is NaN if a return is unknown, or if nothing that is held trades on the last date.
        """
        is_open = self.is_open(frame)
        values = np.where(is_open, frame.to_numpy(), 0.0)
        runs = sliding_window_view(values, self.horizon, axis=0)
        positions = self.positions(frame.index)[: len(runs)]
        if self.book.by_date is None:
            gains = self.book.gains(runs.T).T
        else:
            pairs = zip(positions[:, 0], runs, strict=True)
            gains = np.array([self.book.gain_of(held, run.T[..., None]) for held, run in pairs])
        is_trading = [
            held @ x
            for held, x in zip(map(abs, positions), is_open[self.horizon - 1 :], strict=True)
        ]
        return np.where(np.array(is_trading) > 0, gains, np.nan)


class Scorer(Observer):
    """A filter observer that forecasts the `question` from the last `count` origins in `later`.

    `is_modelled` marks the series of the question's portfolios that `fitted` and `later` hold.

    Attributes
    ----------
    arrays
        The forecasts and scores, indexed by origin, portfolio and level.
    position
        The position in `later` of the observation that the filter has reached.
    """

    def __init__(
        self,
        fitted: Returns,
        later: Returns,
        count: int,
        question: Question,
        seed: int,
        is_modelled: np.ndarray,
    ) -> None:
        self.later = later
        self.book, self.levels, self.horizon, self.is_held, _ = question
        self._is_modelled = is_modelled
        self._positions = question.positions(later.index)
        self._is_open = question.is_open(later.frame)
        self.seed = seed
        self.position = 0
        self.unscored = len(later) - (self.horizon - 1) - count  # rows before the first origin
        self._of_paths = 0.0
        self._of_draws = np.zeros(1)
        self._paths = budgets.BACKTEST_PATHS
        if self.book.convention:
            self._paths = max(budgets.BACKTEST_PATHS, losses.paths_needed(1 - max(self.levels)))
        # Changes have about the size of the shocks, whether the series is a level or not.
        self._typical = np.array([typical_size(x) for x in np.diff(fitted.values, axis=0).T])
        self._largest = np.nanmax(np.abs(fitted.values), axis=0)
        shape = count, len(self.book.portfolios)
        scalars = "mean", "variance", "pit"
        self.arrays: dict[str, Floats] = {name: np.full(shape, np.nan) for name in scalars}
        self.arrays |= {name: np.full((*shape, len(self.levels)), np.nan) for name in ("VaR", "ES")}
        self.arrays["tails"] = np.full((*shape, 2 + tails.POINTS), np.nan)
        self.arrays["log_score"] = np.full(count, np.nan)

    @property
    def noise(self) -> float:
        """The Monte Carlo variance of the summed score due to paths and to fixed-weight draws."""
        return float(self._of_paths + self._of_draws @ self._of_draws)

    def unlearnt(self, changes: Floats) -> None:
        self._of_draws = self._of_draws + changes

    def predicted(self, t: int, predictive: Predictive, weights: Floats) -> None:
        if t < self.unscored:
            return
        self._refuse_breakdown(t, predictive, weights)
        if self.horizon > 1:
            return
        paths = None
        if (outcomes := predictive.outcomes()) is not None:
            paths = outcomes[None]
        elif self.book.convention:
            rng = self._generator(t)
            picks = systematic_resample(weights, self._paths, rng.random())
            drawn = predictive.among(picks).draw(rng)
            paths = drawn[None, :, ~np.isnan(drawn).any(axis=0)]
        self._record(t, predictive, weights, paths, _COMPONENTS)

    def before(self, t: int, step: Step, weights: Floats) -> None:
        """Make a multi-step forecast, simulating every step but the last, which is integrated."""
        self.position = t
        if t:
            self._largest = np.fmax(self._largest, np.abs(self.later.values[t - 1]))
        if self.horizon == 1 or t < self.unscored:
            return
        span = slice(t, t + self.horizon)
        rng = self._generator(t)
        start = step.take(systematic_resample(weights, self._paths, rng.random()))
        drivers = self.later.drivers[:, span]
        drivers = np.where(np.array(self.is_held, bool)[:, None], drivers[:, :1], drivers)
        paths = run_forward(start, drivers, rng)
        last = paths.predictives[-1]
        is_valid = ~np.isnan(paths.returns).any(axis=(0, 1))
        if not is_valid.any():
            return
        is_open = self._is_open[span]
        earlier = (paths.returns * is_open[..., None])[:-1].sum(axis=0)
        summed = replace(last, mean=last.mean * is_open[-1][:, None] + earlier).among(is_valid)
        y = np.where(is_open, self.later.values[span], 0).sum(axis=0)
        y[~is_open[-1]] = np.nan
        size = int(is_valid.sum())
        row = t - self.unscored
        self._record(t, summed, np.full(size, 1 / size), paths.returns[..., is_valid], size)
        is_infinite = (step.has_infinite_variance() & (weights > 0)).any(axis=1)
        for i, held in self._portfolios(t):
            if (is_infinite & (held != 0)).any():
                self.arrays["variance"][row, i] = np.inf
        if not np.isnan(y).all():
            logs = summed.log_density(y)
            self.arrays["log_score"][row] = special.logsumexp(logs) - np.log(size)
            self._of_paths += np.sum(special.softmax(logs) ** 2) - 1 / size

    def _portfolios(self, t: int) -> Iterator[tuple[int, Floats]]:
        """Yield the number and the positions of each portfolio that can be forecast at `t`."""
        for i, positions in enumerate(self._positions[t]):
            held = positions[self._is_modelled]
            is_trading = held[self._is_open[t + self.horizon - 1]].any()
            if is_trading and not positions[~self._is_modelled].any():
                yield i, held

    def _generator(self, t: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, t, self.horizon])

    def _refuse_breakdown(self, t: int, predictive: Predictive, weights: Floats) -> None:
        """Raise if the volatility forecast is implausible, using only data known at its origin."""
        volatility = np.fmin(predictive.volatility, 2 * _MOST_VOLATILITY * self._largest[:, None])
        volatility = volatility @ weights  # the cap limits the effect of a few extreme particles
        is_plausible = volatility > _LEAST_VOLATILITY * self._typical
        is_plausible &= volatility < _MOST_VOLATILITY * self._largest
        if not is_plausible.all():
            i = int(is_plausible.argmin())
            raise DataError(
                f"The volatility of {self.later.names[i]!r} breaks down on "
                f"{label(self.later.index[t])}: its forecast is "
                f"{np.nanmedian(predictive.volatility[i]):.3g}, whereas a typical change in the "
                f"estimation sample is {self._typical[i]:.3g}."
            )

    def _record(
        self, t: int, predictive: Predictive, weights: Floats, paths: Floats | None, components: int
    ) -> None:
        """Store each portfolio's forecast moments, PIT, cdf table, VaR and ES.

        `paths` are simulated returns, as (steps, series, paths). Only losses in money and discrete
        distributions need them.
        """
        out = {name: x[t - self.unscored] for name, x in self.arrays.items()}
        is_open = self._is_open[t : t + self.horizon, :, None]
        realised = np.where(is_open, self.later.values[t : t + self.horizon, :, None], 0)
        paths = None if paths is None else paths * is_open
        is_discrete = predictive.outcomes() is not None
        convention = self.book.convention
        for i, held in self._portfolios(t):
            forecast: Mixture | losses.Revalued | Empirical
            forecast = mixture = self._mixture(predictive, held, is_open[-1, :, 0], weights)
            if is_discrete and paths is not None:
                forecast = Empirical(self.book.gain_of(held, paths))
            elif convention and paths is not None:
                gains = self.book.gain_of(held, paths)
                linear = held @ paths.sum(axis=0)
                max_loss = losses.largest_loss(held)
                forecast = losses.Revalued(mixture, gains, linear, convention.decimals, max_loss)
            out["mean"][i], out["variance"][i] = forecast.moments()
            forecast = forecast.thinned(components)
            out["pit"][i] = forecast.cdfs(self.book.gain_of(held, realised)).item()
            out["tails"][i] = tails.tabulated(forecast)
            for j, level in enumerate(self.levels):
                out["VaR"][i, j], out["ES"][i, j] = np.negative(forecast.tail(1 - level))

    def _mixture(
        self, predictive: Predictive, held: Floats, is_open: np.ndarray, weights: Floats
    ) -> Mixture:
        """Return the portfolio's distribution, given which markets are open on the last date."""
        if is_open.all():
            return predictive.portfolio(held, weights)
        last = predictive.of_portfolios((held * is_open)[None])
        if self.horizon > 1:  # the means of the closed markets hold their earlier returns
            last = replace(last, mean=held[None] @ predictive.mean)
        return last.mixture(0, weights)

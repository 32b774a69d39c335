"""The tail of each portfolio's loss at each step, from simulated paths or past returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.forecasting.simulation import Simulation
from bayesvol.inference.filtering.ancestry import Ancestry
from bayesvol.model.predictive import Predictive
from bayesvol.portfolio import losses
from bayesvol.portfolio.empirical import Empirical
from bayesvol.portfolio.losses import LossTail
from bayesvol.portfolio.positions import Book


class Measurement(NamedTuple):
    """One portfolio's VaR and ES, and if requested the fields of a `LossTail` for each position."""

    step: int
    portfolio: str
    level: float
    tail: LossTail
    contributions: Sequence[Floats]


@dataclass(frozen=True)
class Gauge:
    """What to measure: the portfolios and levels, and whether to sum returns and `split` losses."""

    book: Book
    levels: Sequence[float]
    summed: bool
    split: bool

    def in_closed_form(self, predictive: Predictive) -> Iterator[Measurement]:
        """Yield the first step's results for weights, from the only particle's `predictive`."""
        for name, held in self.book.portfolios.items():
            mixture = predictive.portfolio(held, np.ones(1))
            for level in self.levels:
                tail = LossTail(*np.negative(mixture.tail(1 - level)).tolist())
                shares = _elliptical_contributions(predictive, held, tail) if self.split else ()
                yield Measurement(0, name, level, tail, shares)

    def on_outcomes(self, step: int, returns: Floats, is_simulated: bool) -> Iterator[Measurement]:
        """Yield the results at `step` over equally likely `returns`, as (steps, series, paths)."""
        for name, held in self.book.portfolios.items():
            parts = self._losses(held, returns)
            distribution = Empirical(-parts.sum(axis=0))
            for level in self.levels:
                tail = distribution.loss_tail(1 - level, is_simulated)
                shares: Sequence[Floats] = ()
                if self.split and is_simulated:
                    shares = _spread(held, losses.contributions(parts, tail, 1 - level))
                elif self.split:
                    shares = _spread(held, distribution.contributions(parts, 1 - level))
                yield Measurement(step, name, level, tail, shares)

    def on_paths(self, simulation: Simulation) -> Iterator[Measurement]:
        """Yield the results at every step. The last step of each is integrated, not drawn."""
        book = self.book
        earlier = growth = np.zeros((simulation.returns.shape[1], 1))
        for step, returns in enumerate(simulation.returns):
            if book.convention:
                earlier_growth = growth if self.summed else 0
                growth = book.convention.log_growth(returns)
                growth += earlier_growth  # in place, as hundreds of series make these arrays large
            for i, (name, held) in enumerate(book.portfolios.items()):
                at = np.flatnonzero(held)
                before = held[at] @ earlier[at]
                last = simulation.predictives[step]
                last = replace(last, mean=last.mean[[i]] + before, scale=last.scale[[i]])
                linear = -before - held[at] @ returns[at]
                parts = linear[None]
                if book.convention:
                    parts = book.convention.gain(growth[at] if at.size < held.size else growth)
                    parts *= -held[at, None]
                elif self.split:
                    parts = -held[at, None] * (earlier[at] + returns[at])
                # The mixture omits any path whose variance has underflowed.
                is_kept = np.abs(last.scale[0]) > 0
                ancestry = simulation.ancestry
                ancestry = replace(ancestry, sources=ancestry.sources[is_kept])
                for level in self.levels:
                    with np.errstate(all="ignore"):
                        if not is_kept.any():  # a scenario gives all its returns
                            tail = LossTail(*[float(parts[:, 0].sum())] * 2)
                        else:
                            tail = _tail_of(last, ancestry, 1 - level)
                        if book.convention and is_kept.any():
                            most = losses.largest_loss(held)
                            tail = losses.revalued(parts.sum(0), linear, tail, 1 - level, most)
                        shares = losses.contributions(parts, tail, 1 - level) if self.split else []
                    yield Measurement(step, name, level, tail, _spread(held, shares))
            if self.summed and step + 1 < len(simulation.returns):
                earlier = earlier + returns

    def _losses(self, held: Floats, returns: Floats) -> Floats:
        """Return the loss on each position that is not zero, as (position, path)."""
        at = np.flatnonzero(held)
        returns = returns[:, at] if self.summed else returns[-1:, at]
        if (convention := self.book.convention) is None:
            return -held[at, None] * returns.sum(axis=0)
        return -held[at, None] * convention.gain(convention.log_growth(returns).sum(axis=0))


def _tail_of(portfolio: Predictive, ancestry: Ancestry, share: float) -> LossTail:
    mixture = portfolio.mixture(0, np.full(portfolio.mean.size, 1 / portfolio.mean.size))
    quantile, mean = mixture.tail(share)
    error = ancestry.error(mixture.influences(quantile))
    es_error = ancestry.error(mixture.tail_influences(quantile, share))
    if np.isnan(error) and np.isfinite(quantile):  # explosive paths leave no density there
        error = np.inf
    return LossTail(-quantile, -mean, error, es_error)


def _elliptical_contributions(predictive: Predictive, held: Floats, tail: LossTail) -> list[Floats]:
    """Return each position's mean loss, plus its share of the variance times the excess loss."""
    means = -held * predictive.mean[:, 0]
    shares = held * (predictive.scatter_with(np.arange(held.size))[..., 0] @ held)
    var, es = (means + shares / shares.sum() * (x - means.sum()) for x in (tail.var, tail.es))
    return [var, es, 0 * held, 0 * held]


def _spread(held: Floats, values: Sequence[Floats]) -> list[Floats]:
    """Return `values`, which are of the positions that are not zero, with zeros for the others."""
    table = np.zeros((len(values), held.size))
    table[:, held != 0] = np.reshape(values, (len(values), np.count_nonzero(held)))
    return list(table)

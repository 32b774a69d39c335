"""What a family's forward step must do, and the parts that several share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayesvol.data.series import Returns
from bayesvol.forward.law import Law
from bayesvol.kernels.jit import Floats
from bayesvol.systems.values import Values, coefficients

CEILING = 1e200  # of a variance, which keeps an explosive path and its squares finite


class Particles:
    """Holds arrays whose last axis runs over particles.

    They are replaced, never changed in place.
    """

    def take(self, picks: np.ndarray) -> Self:
        """A copy with the particles at `picks`."""
        taken = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | Particles):
                options = {"axis": -1} if isinstance(value, np.ndarray) else {}
                setattr(taken, name, value.take(picks, **options))  # type: ignore[call-overload]
        return taken


class Step(Particles, ABC):
    """Parameters and a state for each particle, between one date and the next."""

    latent: ClassVar[bool] = False
    """Whether `predict` draws a hidden state, so that one parameter value needs many particles."""

    @abstractmethod
    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        """Move to the next date, whose regressors are `x`, and give the law of its returns."""

    @abstractmethod
    def observe(self, y: Floats, law: Law) -> None:
        """Take in that date's returns, as (series, particles)."""

    def through_last(self, returns: Returns) -> None:
        """Pass the sample's last date. Only for a step that is not latent."""
        with np.errstate(all="ignore"):
            law = self.predict(returns.x[:, -1], np.random.default_rng(0))
            self.observe(np.broadcast_to(returns.values[-1][:, None], law.mean.shape), law)


class Mean(Particles):
    """An ARMA mean with regressors before date `t`, given each point's `shocks` before it."""

    def __init__(self, returns: Returns, points: Sequence[Values], shocks: Floats, t: int) -> None:
        self.const, self.ar, self.coef, self.ma = by_particle(map(coefficients, points))
        y = returns.values[:, 0]
        y = np.nan_to_num(before(y, t, len(self.ar)), nan=np.nanmean(y))
        self.y, self.e = (
            np.repeat(y[:, None], len(points), axis=1),
            np.nan_to_num(shocks[: len(self.ma)]),
        )

    def expected(self, x: Floats) -> Floats:
        """The mean of the coming date."""
        return (
            self.const
            + (self.ar * self.y).sum(axis=0)
            + x @ self.coef
            + (self.ma * self.e).sum(axis=0)
        )

    def observe(self, y: Floats, e: Floats) -> None:
        """Take in its value and its shock."""
        self.y, self.e = pushed(self.y, y), pushed(self.e, e)


class Path(Particles):
    """A Gaussian path: the rest of its table (see `kernels.paths`), and its `recent` elements."""

    def __init__(self, table: Floats, recent: Floats, series: int, started: bool) -> None:
        self.table, self.recent, self.series = table[-series:] if started else table, recent, series

    def extend(self, shocks: Floats) -> Floats:
        """Add and return the next date's elements, for normal `shocks` (series, particles)."""
        for row, shock in zip(self.table, shocks, strict=False):
            past = (row[1:-1] * self.recent[: len(row) - 2]).sum(axis=0)
            self.recent = pushed(self.recent, (shock + row[-1] - past) / row[0])
        self.table = self.table[self.series :] if len(self.table) > self.series else self.table
        return self.recent[: self.series][::-1]


def by_particle(rows: Iterable[Sequence[Any]]) -> list[Floats]:
    """From a tuple of values for each particle, an array for each place in the tuple."""
    return [
        np.moveaxis(np.array(values, float), 0, -1).copy() for values in zip(*rows, strict=True)
    ]


def before(values: Floats, t: int, lags: int, fill: float = 0.0) -> Floats:
    """The `lags` values before position `t`, newest first, with `fill` before the first."""
    found = np.full((lags, *values.shape[1:]), fill)
    found[: min(t, lags)] = values[max(t - lags, 0) : t][::-1]
    return found


def pushed(lags: Floats, newest: Floats) -> Floats:
    """`lags` one date later."""
    return np.concatenate([newest[None], lags[:-1]]) if len(lags) else lags

"""The state that a variance recursion carries from one period to the next, for many particles."""

from typing import NamedTuple, Self

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.volatility import scales
from bayesvol.components.volatility.base import VarianceRecursion

_LARGEST = 1e200  # the cap on a state, which keeps an explosive path finite


class Position(NamedTuple):
    """One draw's news `n` and states `s` from `loops`, just before position `at`.

    `fall` is the news of a negative presample shock, and `n` holds that of a positive one.
    """

    n: Floats
    s: Floats
    at: int
    fall: float

    def shortened(self, lags: int) -> "Position":
        """Return a copy without the history that a step with `lags` lags never reads."""
        first = max(self.at - 2 * lags, 0)
        kept = slice(first, self.at + 1)
        s = self.s.reshape(-1, self.n.size)[:, kept].flatten()
        return Position(self.n[kept].copy(), s, self.at - first, self.fall)


class Memory(NamedTuple):
    """The next period's state and the history before it, with particles along the last axis.

    A shock of unknown sign, in the presample or in an expectation, is stored both as a positive and
    as a negative shock. An observed shock has the same value in both places.

    `by_draw` holds the step's coefficients and the older history. All the particles of a draw share
    these, since FIGARCH's are too large to copy.
    """

    recursion: VarianceRecursion
    by_draw: tuple[Floats, Floats]
    draws: np.ndarray
    power: Floats
    recent: Floats
    state: Floats
    second: Floats

    @classmethod
    def at(cls, recursion: VarianceRecursion, theta: Floats, positions: list[Position]) -> Self:
        """Return the memory at `positions`, with a particle for each column of `theta`."""
        lags = recursion.lags
        count = len(positions)
        rows = 2 + recursion.path_count
        older = np.zeros((count, rows, lags))
        state, second = np.zeros((2, count))
        for i, (n, s, at, fall) in enumerate(positions):
            paths = s.reshape(-1, n.size)
            older[i] = [x[at - lags : at] for x in (n, n, *paths)]
            if not recursion.is_symmetric:
                older[i, 1, : max(2 * lags - at, 0)] = fall
            state[i] = paths[0, at]
            second[i] = paths[int(recursion.has_second_path), at]
        settings = [recursion.compiled.setting(x, recursion.p, recursion.q) for x in theta.T.copy()]
        weights, power, _ = map(np.array, zip(*settings, strict=True))
        recent = np.empty((rows, 0, count))
        return cls(recursion, (weights, older), np.arange(count), power, recent, state, second)

    @property
    def variance(self) -> Floats:
        """The conditional variance of the next period."""
        return scales.variances_of(self.state, self.power, self.recursion.scale)

    def take(self, picks: np.ndarray) -> Self:
        """Return the particles at the indices `picks`."""
        arrays = {name: x for name, x in self._asdict().items() if isinstance(x, np.ndarray)}
        return self._replace(**{name: x.take(picks, axis=-1) for name, x in arrays.items()})  # type: ignore[arg-type]

    def after(self, rise: Floats, fall: Floats, measure: Floats | None = None) -> Self:
        """Return the memory one period later, given the shock and any log realized measure."""
        recursion = self.recursion
        news = [scales.news_of(shock, self.power, recursion.scale) for shock in (rise, fall)]
        others = [self.second] if recursion.has_second_path else []
        newest = np.array([*news, self.state, *others, *([] if measure is None else [measure])])
        kept = max(recursion.lags - 1, 0)
        recent = np.concatenate([newest[:, None], self.recent[:, :kept]], axis=1)
        state, second = recursion.compiled.next_states(
            *self.by_draw, self.draws, recent, recursion.p, recursion.q
        )
        return self._replace(recent=recent, state=np.minimum(state, _LARGEST), second=second)

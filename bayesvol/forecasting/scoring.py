"""The forecasts of one window, made and scored as the filter passes each date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bayesvol.data.series import Returns
from bayesvol.forecasting import tails
from bayesvol.forecasting.observer import Observer
from bayesvol.forecasting.predictive import Predictive, evenly
from bayesvol.forecasting.simulation import run_forward
from bayesvol.forecasting.step import Step
from bayesvol.kernels.jit import Floats

_COMPONENTS = 1000  # of the mixture from which a one-step forecast's quantiles are found
_PATHS = 4000  # behind each forecast of several steps


class Scorer(Observer):
    """It forecasts the sum of `horizon` returns from each of the last `count` origins in `later`.

    Attributes
    ----------
    arrays
        By origin, then portfolio, then level.
    """

    def __init__(
        self,
        later: Returns,
        count: int,
        horizon: int,
        holdings: Floats,
        levels: Sequence[float],
        seed: int,
    ) -> None:
        self.later, self.horizon, self.holdings, self.levels = later, horizon, holdings, levels
        self.seed, self._of_paths, self._of_draws = seed, 0.0, np.zeros(1)
        self.unscored = len(later) - (horizon - 1) - count  # a fit leaves out gaps at its end
        shape = count, len(holdings)
        self.arrays: dict[str, Floats] = {
            name: np.full(shape, np.nan) for name in ("mean", "variance", "pit")
        }
        self.arrays |= {name: np.full((*shape, len(levels)), np.nan) for name in ("VaR", "ES")}
        self.arrays["tails"] = np.full((*shape, 2 + tails.POINTS), np.nan)
        self.arrays["log_score"] = np.full(count, np.nan)

    @property
    def noise(self) -> float:
        """The variance that paths, or draws that keep their weights, add to the summed score."""
        return float(self._of_paths + self._of_draws @ self._of_draws)

    def unlearnt(self, changes: Floats) -> None:
        self._of_draws = self._of_draws + changes

    def predicted(self, t: int, predictive: Predictive, weights: Floats) -> None:
        if self.horizon == 1 and t >= self.unscored:
            self._record(t - self.unscored, predictive, weights, self.later.values[t], _COMPONENTS)

    def before(self, t: int, step: Step, weights: Floats) -> None:
        """All steps but the last are simulated, and that one is integrated."""
        if self.horizon == 1 or t < self.unscored:
            return
        span, rng = slice(t, t + self.horizon), np.random.default_rng([self.seed, t, self.horizon])
        start = step.take(evenly(weights, _PATHS, rng.random()))
        paths = run_forward(start, self.later.drivers[:, span], rng)
        last, is_valid = paths.predictives[-1], ~np.isnan(paths.returns).any(axis=(0, 1))
        if not is_valid.any():
            return
        summed = replace(last, mean=last.mean + paths.returns[:-1].sum(axis=0))
        summed, y = summed.among(is_valid), self.later.values[span].sum(axis=0)
        size, row = int(is_valid.sum()), t - self.unscored
        self._record(row, summed, np.full(size, 1 / size), y, size)
        if not np.isnan(y).all():
            logs = summed.log_density(y)
            self.arrays["log_score"][row] = special.logsumexp(logs) - np.log(size)
            self._of_paths += np.sum(special.softmax(logs) ** 2) - 1 / size

    def _record(
        self, row: int, predictive: Predictive, weights: Floats, y: Floats, components: int
    ) -> None:
        out = {name: x[row] for name, x in self.arrays.items()}
        for i, held in enumerate(self.holdings):
            mixture = predictive.portfolio(held, weights)
            out["mean"][i], out["variance"][i] = mixture.moments()
            mixture = mixture.thinned(components)
            out["pit"][i] = mixture.cdf(held[held != 0] @ y[held != 0])
            out["tails"][i] = tails.tabulated(mixture)
            for j, level in enumerate(self.levels):
                out["VaR"][i, j], out["ES"][i, j] = np.negative(mixture.tail(1 - level))

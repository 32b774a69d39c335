"""The distribution of a portfolio's gain over equally likely outcomes."""

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.portfolio.losses import LossTail

_ROUNDING = 1e-9  # 1 - 0.99 is slightly above 0.01
_TAIL_DECAY = 2.0  # of the log of a tail probability, for each standard deviation


class Empirical:
    """The empirical distribution of `gains`, with the methods of a `Mixture`.

    With n outcomes and a tail of probability p, the VaR is the ceil(n p)-th largest loss. The ES is
    the mean of the n p largest, of which the last may count only in part.
    """

    def __init__(self, gains: Floats) -> None:
        self.order = np.argsort(gains, kind="stable")
        self.gains = gains[self.order]

    def location(self) -> tuple[float, float]:
        return float(self.gains.mean()), float(self.gains.std())

    def moments(self) -> tuple[float, float]:
        return float(self.gains.mean()), float(self.gains.var())

    def thinned(self, size: int) -> "Empirical":
        return self

    def cdfs(self, values: Floats) -> Floats:
        """Return a continuous cdf that is i / (n + 1) at the i-th gain, with exponential tails."""
        size = self.gains.size
        inside = np.interp(values, self.gains, np.arange(1, size + 1) / (size + 1))
        beyond = (values - values.clip(*self.gains[[0, -1]])) / self.gains.std()
        return inside - np.sign(beyond) * np.expm1(-_TAIL_DECAY * np.abs(beyond)) / (size + 1)

    def tail(self, level: float) -> tuple[float, float]:
        weights = self._weights(level)
        return float(self.gains[weights.size - 1]), float(weights @ self.gains[: weights.size])

    def loss_tail(self, share: float, is_simulated: bool) -> LossTail:
        """Return the VaR and ES, with their Monte Carlo errors if the gains are simulated."""
        quantile, mean = self.tail(share)
        if not is_simulated:
            return LossTail(-quantile, -mean)
        size = self.gains.size
        ranks = share * size + np.array([-2, 2]) * np.sqrt(share * size)
        lower, upper = np.interp(ranks, np.arange(1, size + 1), self.gains)
        excess = (quantile - self.gains).clip(min=0)
        return LossTail(-quantile, -mean, (upper - lower) / 4, excess.std() / size**0.5 / share)

    def contributions(self, parts: Floats, share: float) -> list[Floats]:
        """Return `losses.contributions` exactly, for the losses `parts` as (position, outcome)."""
        weights = self._weights(share)
        worst = parts[:, self.order[: weights.size]]
        return [worst[:, -1], worst @ weights, 0 * parts[:, 0], 0 * parts[:, 0]]

    def _weights(self, share: float) -> Floats:
        """Return the weights of the lowest gains in the mean of the tail."""
        count = share * self.gains.size
        if count < 1 - _ROUNDING:
            raise SpecificationError(
                f"level={1 - share:g} needs at least {np.ceil(1 / share - 1e-6):.0f} outcomes, and "
                f"there are {self.gains.size}. Lower the level, or use a longer window or period."
            )
        weights = (count - np.arange(np.ceil(count - _ROUNDING))).clip(max=1)
        return weights / weights.sum()

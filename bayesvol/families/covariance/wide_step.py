"""The one-step-ahead EWMA recursion for many series, or with shrinkage. See `model.low_rank`."""

from collections.abc import Iterator

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.correlation import shrunk
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.families.covariance.exponential import covariance_after
from bayesvol.model.low_rank import LowRankPredictive, SharedMatrix, diagonals
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Step, Weighed


class WideEWMAStep(Step):
    """The state of an EWMA recursion, whose next covariance before any shrinkage is `unshrunk`.

    Observed returns update that covariance, which is then shrunk. Simulated ones update the shrunk
    covariance, which is therefore the expected one at every horizon.
    """

    shared: SharedMatrix

    def __init__(self, decay: float, shrinkage: float, centre: Floats, unshrunk: Floats) -> None:
        self.decay = decay
        self.shrinkage = shrinkage
        self.centre = centre[:, None]
        self.shocks = np.empty((0, centre.size, 1))
        self._start_from(unshrunk)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        sd = np.sqrt(diagonals(self.shared, self.shocks))
        errors = sd[:0], NORMAL
        return LowRankPredictive(self.centre, sd, sd, sd[:0], *errors, self.shared, self.shocks)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        shock = np.sqrt(1 - self.decay) * (y - predictive.mean)
        self.shared = SharedMatrix(self.decay * self.shared.values)
        self.shocks = np.concatenate([np.sqrt(self.decay) * self.shocks, shock[None]])

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        self._start_from(covariance_after(y - self.centre.T, self.decay, self.unshrunk.values))
        return Weighed(predictive.log_density(y), predictive)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the expected moments, which are the same at every horizon."""
        for row in x.T:
            predictive = self.predict(row, rng)
            yield Expectation(predictive.mean, predictive.variance, 0 * predictive.mean)

    def _start_from(self, unshrunk: Floats) -> None:
        self.unshrunk = SharedMatrix(unshrunk)
        self.shared = SharedMatrix(shrunk(unshrunk, self.shrinkage))

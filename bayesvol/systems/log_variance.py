"""An ARMA log-variance as a moving sum of an autoregressive path. See `kernels.stencils`."""

from dataclasses import dataclass

import numpy as np

from bayesvol.kernels import stencils
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.paths import ar_table
from bayesvol.systems.values import Values


@dataclass(frozen=True)
class LogVariance:
    """h = mu + theta(B) x, where phi(B) x = sigma eta."""

    ar: int
    ma: int
    leverage: bool | str
    stationary: bool

    @property
    def lead(self) -> int:
        """How many dates after a return comes the shock that leverage ties to it."""
        return int(self.leverage is True)

    @property
    def presample(self) -> int:
        """The elements of x before the first date that its h and eta depend on."""
        return max(self.ma, self.ar - self.lead if self.leverage else 0) if self.stationary else 0

    @property
    def width(self) -> int:
        return max(self.ar, self.ma + self.lead, 1)

    def table(self, p: Values) -> Floats:
        """The law of x."""
        law = np.hstack([0j, p["sigma"], p.get("phi", ())])
        return ar_table(law, self.width, self.stationary).real.copy()

    def moving_average(self, p: Values) -> Floats:
        return np.hstack([1.0, p.get("theta", ())])

    def of_path(self, p: Values, x: Floats) -> tuple[Floats, Floats]:
        """h, and the eta that goes with each date's return."""
        h = p["mu"] + stencils.moving_sum(self.moving_average(p), x, self.presample, self.lead)
        return h, stencils.moving_sum(self.table(p)[-1, :-1], x, self.presample + self.lead, 0)

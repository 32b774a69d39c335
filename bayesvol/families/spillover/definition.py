"""The definition of the spillover family: a VAR with spillovers between the variances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.families.spillover import kernels, priors
from bayesvol.families.spillover.invertibility import log_weight
from bayesvol.families.spillover.layout import Layout
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.constraints import Constraint, PositiveDefinite
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values

_BURN_IN = 1000


@dataclass(frozen=True, eq=False)
class SpilloverDefinition(Family):
    """The options of a spillover model, which `bv.Spillover` describes, and its parameters."""

    layout: Layout
    invertible: bool

    def describe(self) -> Description:
        variance = {
            "ueccc": "h[t] = mu + A e[t-1]^2 + B h[t-1]",
            "egarch": "ln h[t] = mu + A (|z[t-1]| - sqrt(2 / pi)) + B ln h[t-1]",
        }
        dcc = "that of Q[t] = (1 - dcc_a - dcc_b) rho + dcc_a z[t-1] z[t-1]' + dcc_b Q[t-1]"
        lines = [
            f"{self.layout.mean.equation},  e[i,t] = sqrt(h[i,t]) z[i,t],  z ~ normal",
            variance[self.layout.kind],
            f"corr(z[t]) = {dcc if self.layout.correlation == 'dcc' else 'rho'}",
        ]
        if self.invertible:
            jacobian = "B - A / sqrt(2 pi)" if self.layout.kind == "egarch" else "B"
            lines.append(f"the prior decays where a root of {jacobian} exceeds 1")
        return Description(self.layout.title, lines)

    def parameters(self, shape: DataShape) -> list[Parameter]:
        return [priors.parameter(name, self.layout) for name in self.layout.free_names]

    @cached_property
    def traits(self) -> Traits:
        layout = self.layout
        is_dcc = layout.correlation == "dcc"
        zeros = list(compress(layout.names, ~layout.free))
        return Traits(
            layout.series,
            layout.var,
            has_moving_correlation=is_dcc,
            zeros=zeros,
            has_cross_lags=layout.var > 0,
        )

    @cached_property
    def constraints(self) -> Sequence[Constraint]:
        correlations = [name for name in self.layout.names if name.startswith("rho")]
        return [self.layout.dcc_limits, PositiveDefinite(correlations)]

    def log_prior_weight(self, params: Values) -> float:
        weight = log_weight(np.array(self.memory(params), float))[0] if self.invertible else 0.0
        return super().log_prior_weight(params) + weight

    def fitted_lags(self, free: Sequence[str]) -> int:
        return sum(f"ar{lag}_11" in free for lag in range(1, self.layout.var + 1))

    def matrix(self, p: Mapping[str, Any], stem: str) -> list[list[Any]]:
        """Return A or B as a list of rows, whose entries are numbers or PyMC variables."""
        indices = range(1, self.layout.series + 1)
        return [[p.get(f"{stem}{i}{j}", np.float64(0)) for j in indices] for i in indices]

    def memory(self, p: Mapping[str, Any]) -> list[list[Any]]:
        """Return the expected Jacobian of the variances, or their logs, in their lagged values."""
        b = self.matrix(p, "b")
        if self.layout.kind == "ueccc":
            return b
        a = self.matrix(p, "a")
        indices = range(self.layout.series)
        return [[b[i][j] - kernels.MEAN_ABS / 2 * a[i][j] for j in indices] for i in indices]

    def simulate(self, params: Values, drivers: Floats, rng: np.random.Generator) -> Values:
        """Return the returns `y` and their variances `h`."""
        layout = self.layout
        n = drivers.shape[1]
        egarch = layout.kind == "egarch"
        theta = layout.vector(params)
        _, _, mu, a, b, _ = layout.split(theta)
        transition = b if egarch else a + b
        stable = np.abs(np.linalg.eigvals(transition)).max() < 1
        level = np.linalg.solve(np.eye(layout.series) - transition, mu) if stable else mu
        burn_in = _BURN_IN if stable else 0
        white = rng.standard_normal((layout.var + burn_in + n, layout.series))
        first = np.zeros((layout.var, layout.series))
        variances = np.exp(level) if egarch else level
        y, h = kernels.simulated(white, theta, first, variances, layout.var, egarch)
        if not np.isfinite(y).all():
            raise SpecificationError(
                "A simulated variance turned negative or overflowed. Check the parameters with "
                "bv.spillover_checks."
            )
        return {"y": y[-n:], "h": h[-n:]}

"""The one-step transition of the spillover model, for forecasting and filtering."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR
from bayesvol.data.returns import Returns
from bayesvol.families.spillover import kernels as spillover
from bayesvol.families.spillover.layout import Layout
from bayesvol.kernels.dcc import matrix_of, next_entry
from bayesvol.model.predictive import Predictive, correlations_of
from bayesvol.model.step import CEILING, Expectation, Step, before, by_particle, pushed


class SpilloverStep(Step):
    """The state of a spillover model at each of the parameter vectors `thetas`.

    It follows the sample if `end` is true, and otherwise precedes the first observation that enters
    the likelihood.
    """

    def __init__(
        self, returns: Returns, thetas: Sequence[Floats], layout: Layout, end: bool
    ) -> None:
        y = returns.values
        n = layout.series
        t = len(y) - 1 - layout.var if end else 0
        pairs = n * (n - 1) // 2
        past = before(y, layout.var + t, layout.var)

        def state(theta: Floats) -> tuple[Any, ...]:
            *parts, rest = layout.split(theta)
            paths = layout.paths(y, theta)
            r = matrix_of(rest, n)
            q = layout.dcc_matrices(paths.z, theta)[t].copy() if layout.correlation == "dcc" else r
            return *parts, r, rest[pairs:], past, paths.state[t].copy(), q

        *blocks, self.r, self.dcc, self.y, self.s, self.q = by_particle(map(state, thetas))
        self.const, self.ar, self.mu, self.a, self.b = blocks
        self.egarch = layout.kind == "egarch"
        if end:
            self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        mean = VAR.expected(self.const, self.ar, self.y)
        volatility = np.exp(self.s / 2) if self.egarch else np.sqrt(self.s)
        return Predictive.of(mean, volatility, correlation=correlations_of(self.q))

    def observe(self, y: Floats, predictive: Predictive) -> None:
        e = y - predictive.mean
        limit = np.log(CEILING) if self.egarch else CEILING
        z = e / predictive.volatility
        self.y = pushed(self.y, y)
        shock = np.abs(z) - spillover.MEAN_ABS if self.egarch else e * e
        arch = np.einsum("ijn,jn->in", self.a, shock)
        garch = np.einsum("ijn,jn->in", self.b, self.s)
        self.s = (self.mu + (arch + garch)).clip(-limit, limit)
        if len(self.dcc):
            self.q = next_entry(self.q, self.r, z[:, None] * z, *self.dcc)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the expectations that have a closed form.

        UECCC is linear in the variances. A VAR mean also propagates covariances, which are not.
        """
        for horizon in range(x.shape[1]):
            mean = VAR.expected(self.const, self.ar, self.y)
            if self.egarch:
                variance = None if horizon else np.exp(self.s)
            else:  # the variance is undefined if its expectation turns negative
                variance = self.s if (self.s > 0).all() else None
                self.s = self.mu + np.einsum("ijn,jn->in", self.a + self.b, self.s)
            yield Expectation(mean, variance, None if len(self.ar) and horizon else 0 * mean)
            self.y = pushed(self.y, mean)

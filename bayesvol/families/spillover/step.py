"""The forward steps of the covariance recursions. See `families.spillover.kernels` and `families.covariance.kernels`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesvol.data.series import Returns
from bayesvol.families.covariance import kernels as vech
from bayesvol.families.spillover import kernels as spillover
from bayesvol.families.spillover.layout import Layout
from bayesvol.forecasting.predictive import Law
from bayesvol.forecasting.step import CEILING, Expectation, Step, before, by_particle, pushed
from bayesvol.kernels.jit import Floats


class SpilloverStep(Step):
    """For each of `thetas`: after the sample if `end`, and else before its first scored date."""

    def __init__(
        self, returns: Returns, thetas: Sequence[Floats], layout: Layout, end: bool
    ) -> None:
        y, n, dynamic = returns.values, layout.series, layout.correlation == "dcc"
        t, pairs = len(y) - 1 - layout.var if end else 0, np.triu_indices(n, 1)
        past = before(y, layout.var + t, layout.var)

        def state(theta: Floats) -> tuple[Any, ...]:
            *parts, rest = layout.split(theta)
            _, _, s, _, z = spillover.states(y, theta, *layout.constants)
            r = np.eye(n)
            r[pairs] = r.T[pairs] = rest[: pairs[0].size]
            q = (
                spillover.correlated(z, theta, *layout.constants[:2], True)[3][t].copy()
                if dynamic
                else r
            )
            return *parts, r, rest[pairs[0].size :], past, s[t].copy(), q

        self.const, self.ar, self.mu, self.a, self.b, self.r, self.dcc, self.y, self.s, self.q = (
            by_particle(map(state, thetas))
        )
        self.egarch = layout.kind == "egarch"
        if end:
            self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        mean = self.const + np.einsum("lijn,ljn->in", self.ar, self.y)
        volatility = np.exp(self.s / 2) if self.egarch else np.sqrt(self.s)
        return Law.of(mean, volatility, correlation=_correlations(self.q))

    def observe(self, y: Floats, law: Law) -> None:
        e, top = y - law.mean, np.log(CEILING) if self.egarch else CEILING
        z, self.y = e / law.volatility, pushed(self.y, y)
        shock = np.abs(z) - spillover.MEAN_ABS if self.egarch else e * e
        moved = np.einsum("ijn,jn->in", self.a, shock) + np.einsum("ijn,jn->in", self.b, self.s)
        self.s = (self.mu + moved).clip(-top, top)
        if len(self.dcc):
            a, b = self.dcc
            self.q = (1 - a - b) * self.r + a * z[:, None] * z + b * self.q

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """UECCC is linear in the variances. A VAR also passes on covariances, which are not."""
        for date in range(x.shape[1]):
            mean = self.const + np.einsum("lijn,ljn->in", self.ar, self.y)
            if self.egarch:
                variance = None if date else np.exp(self.s)
            else:  # where the mean turns negative there is no variance to speak of
                variance = self.s if (self.s > 0).all() else None
                self.s = self.mu + np.einsum("ijn,jn->in", self.a + self.b, self.s)
            yield Expectation(mean, variance, None if len(self.ar) and date else 0 * mean)
            self.y = pushed(self.y, mean)


class VECHStep(Step):
    """After the sample.

    `law` holds for the series less `centre`, over `unit`, with `p` ARCH lags.
    """

    def __init__(
        self, returns: Returns, law: Floats, p: int, centre: Floats, unit: Floats, early: int | None
    ) -> None:
        inputs = vech.covariances((returns.values - centre) / unit, law, p, early)[1][-1, 1:]
        lags = inputs.reshape(-1, len(law), 1)
        self.products, self.s = lags[:p].copy(), lags[p:].copy()
        self.latest = lags[0]  # the covariances of the last date that was predicted
        self.fixed = law, centre[:, None], unit[:, None]  # a tuple, so that particles share them
        self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        law, centre, unit = self.fixed
        lags = np.concatenate([*self.products, *self.s])
        s = np.minimum(law[:, :1] + law[:, 1:] @ lags, CEILING)
        self.s, self.latest, matrix = pushed(self.s, s), s, vech.unvech(s.T).T
        volatility = unit * np.sqrt(np.einsum("iin->in", matrix))
        return Law.of(
            np.broadcast_to(centre, volatility.shape), volatility, correlation=_correlations(matrix)
        )

    def observe(self, y: Floats, law: Law) -> None:
        e, (rows, columns) = (y - law.mean) / self.fixed[2], vech.vech_indices(len(y))
        self.products = pushed(self.products, e[rows] * e[columns])

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """The recursion is linear, and the mean of each product is its covariance."""
        for row in x.T:
            law = self.predict(row, rng)
            valid = np.isfinite(law.variance).all()
            yield Expectation(law.mean, law.variance if valid else None, 0 * law.mean)
            self.products = pushed(self.products, self.latest)


def _correlations(matrix: Floats) -> Floats:
    sd, (rows, columns) = np.sqrt(np.einsum("iin->in", matrix)), np.triu_indices(len(matrix), 1)
    return matrix[rows, columns] / (sd[rows] * sd[columns])

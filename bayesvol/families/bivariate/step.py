"""The one-step transition of the bivariate SV model, for forecasting and filtering."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.families.bivariate.definition import BivariateDefinition
from bayesvol.kernels.pair_leverage import next_shocks_of_each
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Path, Step, Weighed, before, by_particle, volatility_of
from bayesvol.params.values import Values


class PairStep(Step):
    """The state of a bivariate SV model, at the start of the sample or at its `end`.

    At the end, each of `points` must hold the last values of its latent paths. `z` holds the last
    errors, with NaN where there were none, and `correlation` is theirs.
    """

    latent = True

    def __init__(
        self, family: BivariateDefinition, data: Returns, points: Sequence[Values], end: bool
    ) -> None:
        def state(p: Values) -> tuple[Any, ...]:
            h = before(p["h"].ravel(), p["h"].size, 3) if end else np.zeros(3)
            q = 2 * np.arctanh(p["rho_t"][-1:]) if "rho_t" in p else np.zeros(1)
            intercepts = family.intercepts(data, p)
            coef = p.get("coef", np.empty((2, 0)))
            z = np.full(2, np.nan)
            if end:
                z = (data.values[-1] - intercepts - coef @ data.x[:, -1]) * np.exp(-p["h"][-1] / 2)
            leverage = np.append(p.get("leverage", np.zeros(2)), p.get("rho_eta", 0.0))
            return intercepts, coef, np.ravel(p.get("rho", 0.0)), h, q, z, leverage

        *parameters, h, q, self.z, self.leverage = by_particle(map(state, points))
        self.intercepts, self.coef, self.rho = parameters
        h_table, q_table = by_particle(map(family.tables, points))
        self.h = Path(h_table, h, 2, end)
        self.q = Path(q_table, q, 1, end) if q_table.size else None
        self.family = family
        self.distribution = family.distribution
        self.shape = self.distribution.shapes(points)
        self.correlation = self._of_errors(self.rho if self.q is None else np.tanh(q / 2))

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        h = self.h.extend(self._next_shocks(rng))
        rho = self.rho
        if self.q is not None:
            rho = np.tanh(self.q.extend(rng.standard_normal(rho.shape)).clip(-30, 30) / 2)
        self.correlation = self._of_errors(rho)
        mean = self._mean(x)
        return Predictive.of(
            mean, volatility_of(h), self.distribution, self.shape, self.correlation
        )

    def observe(self, y: Floats, predictive: Predictive) -> None:
        self.z = (y - predictive.mean) / predictive.volatility

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        self.observe(y[:, None], predictive)  # a missing return reveals nothing of the next shocks
        return Weighed(predictive.log_density(y), predictive)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        if not self.h.started:
            return super().expectations(x, rng)
        factor = self.distribution.moment(2, self.shape)
        moments = self.h.moments()
        if self.family.leverage:  # only the first shocks depend on what is known
            first = self.h.extend(self._next_shocks(rng))
            moments = chain([(first, 0 * first)], moments)
        return (
            Expectation(self._mean(row), factor * volatility_of(h + variance / 2) ** 2, 0 * h)
            for row, (h, variance) in zip(x.T, moments, strict=False)
        )

    def _mean(self, x: Floats) -> Floats:
        return self.intercepts + np.einsum("ikn,k->in", self.coef, x)

    def _of_errors(self, rho: Floats) -> Floats:
        values = {"leverage": self.leverage[:2].T, "rho_eta": self.leverage[2]}
        return self.family.error_correlation(rho, values)

    def _next_shocks(self, rng: np.random.Generator) -> Floats:
        """Draw the shocks of the next log-variances, given the last errors."""
        noise = rng.standard_normal(self.z.shape)
        if not self.family.leverage:
            return noise
        nu = np.array(self.distribution.nu(self.shape))
        chi = np.ones(nu.size)
        if len(self.shape):
            chi = np.sqrt(rng.chisquare(nu + np.isfinite(self.z).sum(axis=0)))
        z, rho = map(np.ascontiguousarray, (self.z, self.correlation[0]))
        return next_shocks_of_each(z, rho, self.leverage, chi, nu, self.distribution.offset, noise)

"""The forward steps of stochastic volatility, for one series and for two."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bayesvol.core.values import Values, coefficients, nu_of, shocks
from bayesvol.data.series import Returns
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.forecasting.predictive import Law, error_variance
from bayesvol.forecasting.step import CEILING, Expectation, Mean, Path, Step, before, by_particle
from bayesvol.kernels.jit import Floats
from bayesvol.options import tail_offset


class SVStep(Step):
    """At the start of the sample, or at its `end`, where each point holds the last of `h`."""

    latent = True

    def __init__(
        self, returns: Returns, points: Sequence[Values], law: LogVariance, errors: str, end: bool
    ) -> None:
        _, ar, _, ma = coefficients(points[0])
        t, lags = len(returns) if end else ar.size, max(law.width, law.ma + 1)

        def state(p: Values) -> tuple[Any, ...]:
            weights, x, z = law.moving_average(p), np.zeros(lags), np.nan
            e = before(shocks(returns, p), t, ma.size + 1)
            if end:  # the moving average is invertible, so h gives back x
                x = before(lfilter([1.0], weights, p["h"] - p["mu"]), len(p["h"]), lags)
                z = e[0] * np.exp(-p["h"][-1] / 2)
            return p["mu"], weights, p.get("leverage", 0.0), nu_of(p), z, e, law.table(p), x

        self.mu, self.weights, self.rho, self.nu, self.z, e, table, x = by_particle(
            map(state, points)
        )
        self.mean, self.path = Mean(returns, points, e, t), Path(table, x, 1, end)
        self.leverage, self.offset = law.leverage, tail_offset(errors)
        self.unseen = 0 if end else law.presample + t  # elements of x that no return speaks of

    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        for _ in range(self.unseen):
            self.path.extend(rng.standard_normal((1, self.mu.size)))
        self.unseen, eta = 0, rng.standard_normal(self.mu.size)
        if self.leverage is True:
            tied = self.rho * self._numerator(rng) + np.sqrt(1 - self.rho**2) * eta
            eta = np.where(np.isnan(tied), eta, tied)
        self.path.extend(eta[None])
        volatility = _volatility(
            self.mu + (self.weights * self.path.recent[: len(self.weights)]).sum(axis=0)
        )
        self.level = self.mean.expected(x)
        if self.leverage != "contemporaneous":
            return Law.of(self.level, volatility, self.nu, self.offset)
        # Given eta and the Student scale, which are now part of the state, the return is normal.
        size = volatility
        if np.isfinite(self.nu[0]):
            size = size * np.sqrt((self.nu - self.offset) / rng.chisquare(self.nu))
        normal = Law.of(self.level + size * self.rho * eta, size * np.sqrt(1 - self.rho**2))
        return Law(normal.mean, normal.scale, volatility[None], normal.nu, normal.correlation)

    def observe(self, y: Floats, law: Law) -> None:
        self.mean.observe(y[0], y[0] - self.level)
        self.z = (y[0] - self.level) / law.volatility[0]

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Under contemporaneous leverage the shocks have a mean, and are correlated."""
        if self.leverage == "contemporaneous" or self.unseen or not self.path.started:
            return super().expectations(x, rng)
        return self.mean.expectations(x, self._expected_squares(rng))

    def _expected_squares(self, rng: np.random.Generator) -> Iterator[Floats]:
        """The variance is log-normal. Leverage tells part of its first shock, and of no other."""
        told, share = np.zeros(self.mu.size), np.zeros(self.mu.size)
        if self.leverage:
            told = self.rho * self._numerator(rng)
            told, share = np.nan_to_num(told), np.where(np.isnan(told), 0, self.rho**2)
        factor = error_variance(self.nu, self.offset)
        response = Path(self.path.table, 0 * self.path.recent, 1, True)
        impulse = np.ones((1, self.mu.size))
        for mean, variance in self.path.moments(self.weights):
            response.extend(impulse)
            effect = (self.weights * response.recent[: len(self.weights)]).sum(axis=0)
            level = self.mu + mean[0] + told * effect + (variance[0] - share * effect**2) / 2
            yield factor * _volatility(level) ** 2
            impulse = 0 * impulse

    def _numerator(self, rng: np.random.Generator) -> Floats:
        """A draw of the normal part of the last error, given that error."""
        if np.isinf(self.nu[0]):
            return self.z
        return self.z * np.sqrt(rng.chisquare(self.nu + 1) / (self.nu - self.offset + self.z**2))


class PairStep(Step):
    """At the start of the sample, or at its `end`, where each point holds the last of its paths.

    `tables` holds each point's laws of h and of q, the second empty if the correlation is constant.
    """

    latent = True

    def __init__(
        self,
        means: Floats,
        points: Sequence[Values],
        tables: Sequence[tuple[Floats, Floats]],
        errors: str,
        end: bool,
    ) -> None:
        def state(p: Values) -> tuple[Any, ...]:
            h = before(p["h"].ravel(), p["h"].size, 3) if end else np.zeros(3)
            q = 2 * np.arctanh(p["rho_t"][-1:]) if "rho_t" in p else np.zeros(1)
            return means, nu_of(p), np.ravel(p.get("rho", 0.0)), h, q

        self.means, self.nu, self.rho, h, q = by_particle(map(state, points))
        h_table, q_table = by_particle(tables)
        self.h, self.q = (
            Path(h_table, h, 2, end),
            Path(q_table, q, 1, end) if q_table.size else None,
        )
        self.offset = tail_offset(errors)

    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        h, rho = self.h.extend(rng.standard_normal(self.means.shape)), self.rho
        if self.q is not None:
            rho = np.tanh(self.q.extend(rng.standard_normal(rho.shape)).clip(-30, 30) / 2)
        return Law.of(self.means, _volatility(h), self.nu, self.offset, rho)

    def observe(self, y: Floats, law: Law) -> None:
        """Returns do not move the state."""

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        if not self.h.started:
            return super().expectations(x, rng)
        factor = error_variance(self.nu, self.offset)
        return (
            Expectation(self.means, factor * _volatility(mean + variance / 2) ** 2, 0 * mean)
            for _, (mean, variance) in zip(x.T, self.h.moments(), strict=False)
        )


def _volatility(h: Floats) -> Floats:
    return np.exp(h.clip(-np.log(CEILING), np.log(CEILING)) / 2)

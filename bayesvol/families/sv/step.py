"""The forward step of SV."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from bayesvol.core.values import Values, coefficients, shocks
from bayesvol.data.series import Returns
from bayesvol.families.sv.log_variance import LogVariance
from bayesvol.forecasting.predictive import Predictive
from bayesvol.forecasting.step import (
    Expectation,
    Mean,
    Path,
    Step,
    before,
    by_particle,
    volatility_of,
)
from bayesvol.kernels.jit import Floats
from bayesvol.laws.mixture import NormalMixture


class SVStep(Step):
    """At the start of the sample, or at its `end`, where each point holds the last of `h`."""

    latent = True

    def __init__(
        self,
        returns: Returns,
        points: Sequence[Values],
        log_variance: LogVariance,
        law: NormalMixture,
        end: bool,
    ) -> None:
        _, ar, _, ma = coefficients(points[0])
        t, lags = len(returns) if end else ar.size, max(log_variance.width, log_variance.ma + 1)

        def state(p: Values) -> tuple[Any, ...]:
            weights, x, z = log_variance.moving_average(p), np.zeros(lags), np.nan
            e = before(shocks(returns, p), t, ma.size + 1)
            if end:  # the moving average is invertible, so h gives back x
                x = before(lfilter([1.0], weights, p["h"] - p["mu"]), len(p["h"]), lags)
                z = e[0] * np.exp(-p["h"][-1] / 2)
            return p["mu"], weights, p.get("leverage", 0.0), z, e, log_variance.table(p), x

        self.mu, self.weights, self.rho, self.z, e, table, x = by_particle(map(state, points))
        self.mean, self.path = Mean(returns, points, e, t), Path(table, x, 1, end)
        self.leverage, self.law, self.shape = log_variance.leverage, law, law.shapes(points)
        self.unseen = (
            0 if end else log_variance.presample + t
        )  # elements of x that no return speaks of

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        for _ in range(self.unseen):
            self.path.extend(rng.standard_normal((1, self.mu.size)))
        self.unseen, eta = 0, rng.standard_normal(self.mu.size)
        if self.leverage is True:
            tied = self.rho * self._numerator(rng) + np.sqrt(1 - self.rho**2) * eta
            eta = np.where(np.isnan(tied), eta, tied)
        self.path.extend(eta[None])
        volatility = volatility_of(
            self.mu + (self.weights * self.path.recent[: len(self.weights)]).sum(axis=0)
        )
        self.level = self.mean.expected(x)
        if self.leverage != "contemporaneous":
            return Predictive.of(self.level, volatility, self.law, self.shape)
        # Given eta and the Student scale, which are now part of the state, the return is normal.
        size = volatility * self.law.draw_scale(rng, self.shape, volatility.size)
        normal = Predictive.of(self.level + size * self.rho * eta, size * np.sqrt(1 - self.rho**2))
        return replace(normal, volatility=volatility[None])

    def observe(self, y: Floats, predictive: Predictive) -> None:
        self.mean.observe(y[0], y[0] - self.level)
        self.z = (y[0] - self.level) / predictive.volatility[0]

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
        factor = self.law.moment(2, self.shape)
        response = Path(self.path.table, 0 * self.path.recent, 1, True)
        impulse = np.ones((1, self.mu.size))
        for mean, variance in self.path.moments(self.weights):
            response.extend(impulse)
            effect = (self.weights * response.recent[: len(self.weights)]).sum(axis=0)
            level = self.mu + mean[0] + told * effect + (variance[0] - share * effect**2) / 2
            yield factor * volatility_of(level) ** 2
            impulse = 0 * impulse

    def _numerator(self, rng: np.random.Generator) -> Floats:
        """A draw of the normal part of the last error, given that error."""
        return self.law.draw_normal_part(rng, self.z, self.shape)

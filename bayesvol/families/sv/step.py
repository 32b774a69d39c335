"""The one-step transition of the SV model, for forecasting and filtering."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.components import measurement
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.data.returns import Returns
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.families.sv.observation import Observation
from bayesvol.families.sv.scores import shocks_given
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import (
    Expectation,
    Mean,
    Measured,
    Path,
    Step,
    VarianceFactor,
    Weighed,
    before,
    by_particle,
    pushed,
    volatility_of,
)
from bayesvol.params.values import Values, log_factors, shocks


class SVStep(Step):
    """The state of an SV model, at the start of the sample or at its `end`.

    At the end, each of `points` must hold the last values of `h`.
    """

    latent = True

    def __init__(
        self, family: SVDefinition, returns: Returns, points: Sequence[Values], end: bool
    ) -> None:
        self.family = family
        log_variance = family.log_variance
        t = len(returns) if end else family.mean.ar
        lags = max(log_variance.width, log_variance.ma + 1)

        def state(p: Values) -> tuple[Any, ...]:
            weights = log_variance.moving_average(p)
            x = np.zeros(lags)
            z = np.nan
            h = 0.0
            e = shocks_given(family, returns, p, p["h"]) if end else shocks(returns, p)
            e = before(e, t, family.mean.ma + 1)
            if end:  # the moving average is invertible, so x can be recovered from h
                departures = p["h"] - p["mu"]
                h = p["h"][-1]
                if (factors := log_factors(returns, p)).size:
                    departures = departures - factors[-departures.size :]
                x = before(scipy.signal.lfilter([1.0], weights, departures), departures.size, lags)
                z = e[0] * np.exp(-h / 2)
            return weights, z, h, e, log_variance.table(p), x

        def values_of(name: str) -> Floats:
            return np.array([p.get(name, 0.0) for p in points], float)

        self.weights, self.z, self.h, e, table, x = by_particle(map(state, points))
        self.mu, self.rho, self.premium = map(values_of, ("mu", "leverage", "in_mean"))
        self.xi, self.tau1, self.tau2, self.sigma_u = map(values_of, measurement.NAMES)
        self.has_return = True
        self.mean = Mean(returns, points, e, t)
        self.path = Path(table, x, 1, end)
        self.factor = VarianceFactor(returns, points)
        self.observation = Observation(family.distribution, points)
        # The number of presample states of x that are still to be drawn.
        self.unseen = 0 if end else log_variance.presample + t

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        family = self.family
        distribution = self.observation.law
        for _ in range(self.unseen):
            self.path.extend(rng.standard_normal((1, self.mu.size)))
        self.unseen, eta = 0, rng.standard_normal(self.mu.size)
        if family.log_variance.leverage is True:
            correlated = self.rho * self._revealed(rng) + np.sqrt(1 - self.rho**2) * eta
            eta = np.where(np.isnan(correlated), eta, correlated)
        self.path.extend(eta[None])
        departure = (self.weights * self.path.recent[: len(self.weights)]).sum(axis=0)
        self.h = self.mu + departure + self.factor.log_at(x)
        volatility = volatility_of(self.h)
        self.level = self.mean.expected(x)
        if family.mean.in_mean:
            self.level = self.level + family.mean.premium(self.premium, volatility)
        is_contemporaneous = family.log_variance.leverage == "contemporaneous"
        if not (is_contemporaneous and isinstance(distribution, NormalMixture)):
            return Predictive.of(self.level, volatility, *self.observation.law_at(volatility))
        # Given eta and the Student scale, which are now part of the state, the return is normal.
        scale = volatility * distribution.draw_scale(rng, self.observation.shape, volatility.size)
        mean = self.level + scale * self.rho * eta
        normal = Predictive.of(mean, scale * np.sqrt(1 - self.rho**2))
        return replace(normal, volatility=volatility[None])

    def observe(self, y: Floats, predictive: Predictive) -> None:
        self.mean.observe(y[0], y[0] - self.level)
        self.z = (y[0] - self.level) / predictive.volatility[0]
        self.has_return = True

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        weighed = super().filter(y, predictive, rng)
        self.has_return = not np.isnan(y[0])
        return weighed

    def pass_over(self, y: float) -> None:
        """Advance in place of `observe`, past an observation that has no residual."""
        self.mean.y = pushed(self.mean.y, np.full(self.mu.size, np.nan_to_num(y)))
        self.mean.e, self.z = pushed(self.mean.e, 0 * self.mu), np.full(self.mu.size, np.nan)
        self.has_return = False

    def measure(self, log_realized: float | None, rng: np.random.Generator) -> Measured | None:
        if not self.family.realized:
            return None
        mean = self.xi + self.h
        if self.family.has_dependent_measure:
            if not self.has_return:
                return None
            mean = mean + measurement.dependence(self.z, self.tau1, self.tau2)
        return Measured.normal(mean, self.sigma_u, log_realized, rng)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Return the expectations, in closed form if shocks have mean zero and h is normal."""
        leverage = self.family.log_variance.leverage
        is_normal = not leverage or isinstance(self.family.distribution, NormalMixture)
        has_mean = self.family.mean.in_mean or leverage == "contemporaneous"
        if has_mean or not is_normal or self.unseen or not self.path.started:
            return super().expectations(x, rng)
        return self.mean.expectations(x, self._expected_squares(x, rng))

    def _expected_squares(self, x: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield the expected squared shock at each horizon, from the log-normal variance.

        Under leverage, the last return reveals part of the first log-variance shock only.
        """
        known_shock = np.zeros(self.mu.size)
        known_share = np.zeros(self.mu.size)
        if self.family.log_variance.leverage:
            known_shock = self.rho * self._revealed(rng)
            known_share = np.where(np.isnan(known_shock), 0, self.rho**2)
            known_shock = np.nan_to_num(known_shock)
        response = Path(self.path.table, 0 * self.path.recent, 1, True)
        impulse = np.ones((1, self.mu.size))
        for row, (mean, variance) in zip(x.T, self.path.moments(self.weights), strict=False):
            response.extend(impulse)
            effect = (self.weights * response.recent[: len(self.weights)]).sum(axis=0)
            unknown_variance = variance[0] - known_share * effect**2
            level = self.mu + mean[0] + known_shock * effect + unknown_variance / 2
            yield self.observation.variance(volatility_of(level + self.factor.log_at(row)) ** 2)
            impulse = 0 * impulse

    def _revealed(self, rng: np.random.Generator) -> Floats:
        """Draw the error that leverage correlates with the next shock, given the last return."""
        return self.observation.draw_revealed(self.z, volatility_of(self.h), rng)

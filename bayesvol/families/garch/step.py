"""The one-step-ahead recursion of the GARCH family, for forecasting and filtering."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.volatility.memory import Memory
from bayesvol.families.garch.sample import Sample
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import CEILING, Expectation, Mean, Measured, Step, VarianceFactor, before
from bayesvol.params.values import Values


class GARCHStep(Step):
    """The state of a GARCH model, which advances one observation at a time.

    It starts after the sample if `end`, and otherwise before the first observation that enters the
    likelihood.
    """

    def __init__(self, sample: Sample, points: Sequence[Values], end: bool) -> None:
        family = sample.family
        returns = sample.returns
        self.recursion = family.recursion
        self.law = family.distribution
        self.in_mean = family.mean.in_mean
        t = len(returns) - 1 if end else family.mean.ar
        positions = []
        shocks = np.empty((family.mean.ma, len(points)))
        for i, p in enumerate(points):
            paths = sample.paths(p)
            shocks[:, i] = before(paths.e, t, family.mean.ma)
            position = sample.position(p, paths, t - family.mean.ar)
            positions.append(position.shortened(self.recursion.lags))
        self.theta = np.array([family.theta(p) for p in points]).T
        self.memory = Memory.at(self.recursion, self.theta, positions)
        self.mean = Mean(returns, points, shocks, t)
        self.factor = VarianceFactor(returns, points)
        self.premium = np.array([p.get("in_mean", 0.0) for p in points], float)
        self.shape = self.law.shapes(points)
        if end:
            self.through_last(returns)

    def take(self, picks: np.ndarray) -> "GARCHStep":
        resampled = super().take(picks)
        resampled.memory = self.memory.take(picks)
        return resampled

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        self.log_factor = self.factor.log_at(x)
        h = np.minimum(self.memory.variance * np.exp(self.log_factor), CEILING)
        mean = self.mean.expected(x)
        volatility = np.sqrt(h)
        if self.in_mean:
            mean = mean + self.premium * (volatility if self.in_mean == "sd" else h)
        return Predictive.of(mean, volatility, self.law, self.shape)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        e = y[0] - predictive.mean[0]
        self.mean.observe(y[0], e)
        self.shock = e * np.exp(-self.log_factor / 2)
        if not self.recursion.reads_measure:
            self.memory = self.memory.after(self.shock, self.shock)

    def measure(self, log_realized: float | None, rng: np.random.Generator) -> Measured | None:
        if not (measurement := self.recursion.measurement):
            return None
        if log_realized is not None and np.isnan(log_realized):  # the recursion uses its mean
            self.memory = self.memory.after(self.shock, self.shock, self.shock + np.nan)
            return None
        z = self.shock / np.sqrt(self.memory.variance)
        mean, sd = measurement.moments(self.theta, self.memory.state, z)
        measured = Measured.normal(mean + self.log_factor, sd, log_realized, rng)
        self.memory = self.memory.after(self.shock, self.shock, measured.value - self.log_factor)
        return measured

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        if self.in_mean or not self.recursion.is_linear:
            return super().expectations(x, rng)
        return self.mean.expectations(x, self._expected_squares(x))

    def has_infinite_variance(self) -> np.ndarray:
        if not self.recursion.amplifies_tails:
            return super().has_infinite_variance()
        rng = np.random.default_rng(0)
        conditions = self.recursion.conditions(self.theta, self.law, self.shape, 0, rng)
        return np.atleast_2d(conditions.measures["weak"] == -np.inf)

    def is_explosive(self) -> np.ndarray:
        persistence = self.recursion.persistence(self.theta, self.law, self.shape)
        return super().is_explosive() if persistence is None else persistence >= 1

    def _expected_squares(self, x: Floats) -> Iterator[Floats]:
        """Yield the expected squared shock at each horizon.

        A linear recursion also holds in expectation. It is advanced with one positive and one
        negative shock, equally likely, which match the second moments of the two sides of the error
        distribution.
        """
        lower_moment, upper_moment = self.law.side_moments(2, self.shape)
        if self.recursion.is_symmetric:
            lower_moment = upper_moment = (lower_moment + upper_moment) / 2
        for row in x.T:
            variance = self.memory.variance
            yield (lower_moment + upper_moment) * variance * np.exp(self.factor.log_at(row))
            positive = np.fmin(2 * upper_moment * variance, CEILING)
            negative = np.fmin(2 * lower_moment * variance, CEILING)
            self.memory = self.memory.after(np.sqrt(positive), -np.sqrt(negative))

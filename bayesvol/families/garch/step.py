"""The forward step of the GARCH family."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesvol.core.values import Values, coefficients, shocks
from bayesvol.data.series import Returns
from bayesvol.forecasting.predictive import Predictive
from bayesvol.forecasting.step import CEILING, Expectation, Mean, Step, before, by_particle, pushed
from bayesvol.kernels.jit import Floats
from bayesvol.laws.base import ErrorLaw
from bayesvol.variances.base import VarianceRecursion


class GARCHStep(Step):
    """After the sample if `end`, and else before its first scored date.

    A shock whose sign is not known, before the sample or in an expectation, is a rise in `rises`
    and a fall in `falls`. A shock that was seen is the same in both.
    """

    def __init__(
        self,
        returns: Returns,
        points: Sequence[Values],
        recursion: VarianceRecursion,
        law: ErrorLaw,
        start: int,
        end: bool,
    ) -> None:
        skip, loops, lags = coefficients(points[0])[1].size, recursion.compiled, recursion.lags
        t = len(returns) - 1 - skip if end else 0

        def state(p: Values) -> tuple[Floats, ...]:
            theta, e = recursion.vector(p), shocks(returns, p)[skip:]
            h = loops.variances(e, theta, recursion.p, recursion.q, start, 0)
            level = loops.presample_level(e, start)
            rises, falls = (before(e, t, lags, sign * level**0.5) for sign in (1, -1))
            return theta, rises, falls, before(h, t + 1, max(lags, 1), level)

        self.theta, self.rises, self.falls, self.h = by_particle(map(state, points))
        self.mean = Mean(returns, points, np.empty((0, len(points))), skip + t)
        self.recursion, self.law, self.shape = recursion, law, law.shapes(points)
        if end:
            self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        return Predictive.of(self.mean.expected(x), np.sqrt(self.h[0]), self.law, self.shape)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        e = y[0] - predictive.mean[0]
        self.mean.observe(y[0], e)
        self._recur(e, e)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        if not self.recursion.is_linear:
            return super().expectations(x, rng)
        return self.mean.expectations(x, self._expected_squares())

    def _expected_squares(self) -> Iterator[Floats]:
        """A linear recursion holds for means too.

        One rise and one fall, at even odds, have the mean squares of the two sides of the errors.
        """
        of_falls, of_rises = self.law.side_moments(2, self.shape)
        while True:
            variance = self.h[0]
            yield (of_falls + of_rises) * variance
            rise, fall = (np.fmin(2 * side * variance, CEILING) for side in (of_rises, of_falls))
            self._recur(np.sqrt(rise), -np.sqrt(fall))

    def _recur(self, rise: Floats, fall: Floats) -> None:
        self.rises, self.falls = pushed(self.rises, rise), pushed(self.falls, fall)
        orders, history = (self.recursion.p, self.recursion.q), (self.rises, self.falls, self.h)
        following = self.recursion.compiled.next_variances(self.theta, *orders, *history)
        self.h = pushed(self.h, np.minimum(following, CEILING))

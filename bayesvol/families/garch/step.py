"""The forward step of GARCH. See `variances.garch`."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesvol.core.values import Values, coefficients, law_of, nu_of, shocks
from bayesvol.data.series import Returns
from bayesvol.forecasting.predictive import Law, error_variance
from bayesvol.forecasting.step import CEILING, Expectation, Mean, Step, before, by_particle, pushed
from bayesvol.kernels.jit import Floats
from bayesvol.options import tail_offset
from bayesvol.variances.garch import OMEGA, STARTS, variances


class GARCHStep(Step):
    """After the sample if `end`, and else before its first scored date."""

    def __init__(
        self, returns: Returns, points: Sequence[Values], errors: str, start: str, end: bool
    ) -> None:
        skip = coefficients(points[0])[1].size
        t = len(returns) - 1 - skip if end else 0

        def state(p: Values) -> tuple[object, ...]:
            law, e = law_of(p), shocks(returns, p)
            h, e = variances(e, *law, STARTS[start], skip)[skip:], e[skip:]
            level, lags = float(e @ e) / e.size * (STARTS[start] != OMEGA), law[1].size
            past = before(e, t, lags, np.nan)
            both = np.where(np.isnan(past), level, past**2)
            negative = np.where(np.isnan(past), level / 2, np.minimum(past, 0) ** 2)
            return (
                *law,
                nu_of(p),
                both,
                negative[: law[2].size],
                before(h, t + 1, max(law[3].size, 1), level),
            )

        self.omega, self.alpha, self.gamma, self.beta, self.nu, self.both, self.negative, self.h = (
            by_particle(map(state, points))
        )
        self.mean = Mean(returns, points, np.empty((0, len(points))), skip + t)
        self.offset = tail_offset(errors)
        if end:
            self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Law:
        return Law.of(self.mean.expected(x), np.sqrt(self.h[0]), self.nu, self.offset)

    def observe(self, y: Floats, law: Law) -> None:
        e = y[0] - law.mean[0]
        self.mean.observe(y[0], e)
        self._recur(e * e, np.minimum(e, 0) ** 2)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        return self.mean.expectations(x, self._expected_squares())

    def _expected_squares(self) -> Iterator[Floats]:
        """The recursion is linear, so it holds for means too. Half of E e^2 is from falls."""
        factor = error_variance(self.nu, self.offset)
        while True:
            square = factor * self.h[0]
            yield square
            self._recur(square, square / 2)

    def _recur(self, square: Floats, negative_square: Floats) -> None:
        self.both, self.negative = pushed(self.both, square), pushed(self.negative, negative_square)
        terms = (
            self.alpha * self.both,
            self.gamma * self.negative,
            self.beta * self.h[: len(self.beta)],
        )
        self.h = pushed(self.h, np.fmin(self.omega + sum(x.sum(axis=0) for x in terms), CEILING))

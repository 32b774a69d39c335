"""The one-step-ahead recursion of DCC, for forecasting and filtering."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.families.dcc import kernels
from bayesvol.families.dcc.definition import DCCDefinition, recursion_arguments
from bayesvol.families.garch.margins import MarginSteps
from bayesvol.kernels.dcc import matrix_of, mean_falls, next_entry
from bayesvol.model.low_rank import LowRankPredictive, SharedMatrix
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Expectation, Step, Weighed
from bayesvol.params.values import Values


class _StepWithMargins(Step):
    """The part of a DCC model's state that does not involve Q."""

    learns = False

    def __init__(
        self, family: DCCDefinition, returns: Returns, draws: Sequence[Values], at_end: bool
    ) -> None:
        by_series = list(zip(*map(family.of_every_series, draws), strict=True))
        self.margins = MarginSteps(family.margin, returns, by_series, at_end)
        self.distribution = family.distribution
        self.shape = self.distribution.shapes(draws)

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        return super().filter(self.margins.scored(y), predictive, rng)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        return self.margins.expectations(x, rng)

    def has_infinite_variance(self) -> np.ndarray:
        return self.margins.has_infinite_variance()

    def is_explosive(self) -> np.ndarray:
        return self.margins.is_explosive()


class DCCStep(_StepWithMargins):
    """The state of a DCC model, with a matrix Q for each particle.

    Attributes
    ----------
    q, r
        The diagonal and then the upper triangle, of Q and of R, with a column for each particle.
    weights
        The coefficients a, g and b of the recursion in `kernels.dcc`.
    """

    def __init__(
        self, family: DCCDefinition, returns: Returns, draws: Sequence[Values], at_end: bool
    ) -> None:
        super().__init__(family, returns, draws, at_end)
        series = len(returns.names)
        matrices = (_first_matrix(family, returns, params, at_end) for params in draws)
        pairs = np.triu_indices(series, 1)
        self.q = np.array([np.append(np.diag(q), q[pairs]) for q in matrices]).T
        arguments = zip(*map(recursion_arguments, draws), strict=True)
        rho, self.weights = (np.array(x).T for x in arguments)
        self.r = np.vstack([np.ones((series, len(draws))), rho])
        self.falls = mean_falls(self.r) if self.weights[1].any() else None

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        mean, volatility = self.margins.predict(rng)
        sd = np.sqrt(self.q[: len(mean)])
        rows, columns = np.triu_indices(len(mean), 1)
        correlation = self.q[len(mean) :] / (sd[rows] * sd[columns])
        return Predictive.of(mean, volatility, self.distribution, self.shape, correlation)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        z = self.margins.observe(y)
        a, g, b = self.weights
        self.q = next_entry(self.q, self.r, _products(z, self.r), a, b)
        if self.falls is not None:
            self.q += g * (_products(z.clip(max=0), self.falls) - self.falls)


class WideDCCStep(_StepWithMargins):
    """The state of a DCC model of many series at one parameter value. See `model.low_rank`."""

    def __init__(
        self, family: DCCDefinition, returns: Returns, point: Values, at_end: bool
    ) -> None:
        super().__init__(family, returns, [point], at_end)
        rho, weights = recursion_arguments(point)
        r = matrix_of(rho, len(returns.names))
        self.fixed = r, mean_falls(r), weights  # a tuple, so that particles share them
        self.shared = SharedMatrix(_first_matrix(family, returns, point, at_end))
        self.shocks = np.empty((0, len(r), 1))

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        mean, sd = self.margins.predict(rng)
        errors = self.shape, self.distribution
        return LowRankPredictive(mean, sd, sd, sd[:0], *errors, self.shared, self.shocks)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        z = self.margins.observe(y)
        r, falls, weights = self.fixed
        a, g, b = weights
        q = self.shared.values.copy()
        is_shared = z.shape[1] == 1  # one particle, as in a filter, needs no shocks of its own
        row = np.array(z.T, order="C") if is_shared else np.zeros((1, len(q)))
        kernels.advance_with(q, r, falls, row, 0, weights)
        self.shared = SharedMatrix(q)
        shocks = [(a, z), (g, z.clip(max=0))]
        new = [np.sqrt(weight) * x[None] for weight, x in shocks if weight and not is_shared]
        self.shocks = np.concatenate([np.sqrt(b) * self.shocks, *new])


def _first_matrix(family: DCCDefinition, returns: Returns, params: Values, at_end: bool) -> Floats:
    z = family.standardised(returns, params).z if at_end else np.empty((0, len(returns.names)))
    return kernels.matrices(z, *recursion_arguments(params), len(z))[0]


def _products(z: Floats, expected: Floats) -> Floats:
    """Return the entries of z z' in the layout of `q`, with the kernels' rule for missing ones."""
    rows, columns = np.hstack([np.diag_indices(len(z)), np.triu_indices(len(z), 1)])
    products = z[rows] * z[columns]
    if (is_missing := np.isnan(z).all(axis=1)).any():
        products[is_missing[rows] | is_missing[columns]] = 0
        both = is_missing[rows] & is_missing[columns]
        products[both] = expected[both]
    return products

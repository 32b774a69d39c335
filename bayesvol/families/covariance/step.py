"""The one-step-ahead form of the covariance recursions, for forecasting."""

from collections.abc import Iterator

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.kernels import vector_garch as vech
from bayesvol.model.predictive import Predictive, correlations_of
from bayesvol.model.step import CEILING, Expectation, Step, pushed
from bayesvol.params.values import Values


class VECHStep(Step):
    """The state of a vector GARCH recursion, starting after the sample.

    `weights` is the coefficient matrix, with `p` ARCH lags, for the series (y - centre) / unit,
    whose `centre` and `unit` are in `params`. `inputs` are the lagged cross-products and
    covariances that it multiplies at the last observation.
    """

    def __init__(
        self, returns: Returns, params: Values, weights: Floats, p: int, inputs: Floats
    ) -> None:
        unit = params["unit"][:, None]
        lags = inputs.reshape(-1, unit.size * (unit.size + 1) // 2, 1)
        self.products = lags[:p].copy()
        self.s = lags[p:].copy()
        self.latest = lags[0]  # the most recently predicted covariances
        self.fixed = weights, params["centre"][:, None], unit  # a tuple, so particles share them
        self.through_last(returns)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        weights, centre, unit = self.fixed
        s = np.minimum(self._next_covariances(weights), CEILING)
        self.s = pushed(self.s, s)
        self.latest = s
        matrix = vech.unvech(s.T).T
        volatility = unit * np.sqrt(np.einsum("iin->in", matrix))
        mean = np.broadcast_to(centre, volatility.shape)
        return Predictive.of(mean, volatility, correlation=correlations_of(matrix))

    def observe(self, y: Floats, predictive: Predictive) -> None:
        e = (y - predictive.mean) / self.fixed[2]
        rows, columns = vech.vech_indices(len(y))
        self.products = pushed(self.products, e[rows] * e[columns])

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the expected moments at each horizon, without simulation.

        The recursion is linear, and the expectation of each cross-product is its covariance.
        """
        for row in x.T:
            predictive = self.predict(row, rng)
            variance = predictive.variance if np.isfinite(predictive.variance).all() else None
            yield Expectation(predictive.mean, variance, 0 * predictive.mean)
            self.products = pushed(self.products, self.latest)

    def _next_covariances(self, weights: Floats) -> Floats:
        return weights[:, :1] + weights[:, 1:] @ np.concatenate([*self.products, *self.s])


class EWMAStep(VECHStep):
    """The state of an EWMA recursion, in which `weights` is the decay that all entries share."""

    def observe(self, y: Floats, predictive: Predictive) -> None:
        is_missing = np.isnan(y).all(axis=1)
        super().observe(np.where(is_missing[:, None], predictive.mean, y), predictive)
        if is_missing.any():  # undo the decay of their rows and columns
            counts = is_missing[np.array(vech.vech_indices(len(y)))].sum(axis=0)
            self.s = self.s * self.fixed[0] ** (-counts[:, None] / 2)

    def _next_covariances(self, weights: Floats) -> Floats:
        return (1 - weights) * self.products[0] + weights * self.s[0]

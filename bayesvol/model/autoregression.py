"""A vector autoregression within a model, for impulse responses and connectedness."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError

_EXPLODED = 1e120


class Autoregression(NamedTuple):
    """Draws of the system z_t = sum A_k z_{t-k} + e_t, where e_t has a covariance matrix.

    Attributes
    ----------
    matrices
        The A_k, as (draw, lag, equation, series).
    covariance
        The covariance of the shocks, as (draw, series, series). If it varies over time, this is its
        mean over the sample.
    of
        What z holds, such as "series" or "log-variances".
    assumptions
        A sentence for each restriction of the model that may determine a result.
    """

    matrices: Floats
    covariance: Floats
    of: str = "series"
    assumptions: Sequence[str] = ()

    def moving_average(self, horizon: int) -> Floats:
        """Return the responses to unit shocks at `horizon` lags from 0, shaped like `matrices`."""
        draws, lags, series, _ = self.matrices.shape
        responses = np.zeros((draws, horizon, series, series))
        responses[:, 0] = np.eye(series)
        for h in range(1, horizon):
            for k in range(min(h, lags)):
                responses[:, h] += self.matrices[:, k] @ responses[:, h - 1 - k]
            if np.abs(responses[:, h]).max() > _EXPLODED:
                raise SpecificationError(
                    f"The system is explosive, and its responses overflow at lag {h}. Use a "
                    "shorter horizon."
                )
        return responses

    @property
    def largest_root(self) -> Floats:
        """The largest modulus of the companion matrix's eigenvalues, by draw."""
        draws, lags, series, _ = self.matrices.shape
        if not lags:
            return np.zeros(draws)
        companion = np.tile(np.eye(lags * series, k=-series), (draws, 1, 1))
        companion[:, :series] = self.matrices.swapaxes(1, 2).reshape(draws, series, -1)
        return np.abs(np.linalg.eigvals(companion)).max(axis=1)

    def among(self, picks: slice | np.ndarray) -> "Autoregression":
        """Return the draws that `picks` selects."""
        return self._replace(matrices=self.matrices[picks], covariance=self.covariance[picks])

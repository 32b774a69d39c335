"""The one-step distribution of historical simulation, and the window that it comes from."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.families.garch.margins import MarginSteps
from bayesvol.kernels.student import log_densities
from bayesvol.model.low_rank import LowRankPredictive, SharedMatrix, root_of
from bayesvol.model.predictive import Predictive
from bayesvol.model.step import Step, Weighed

_KERNEL_NU = 4.0  # a normal kernel would give any new extreme an absurdly low density


class Window(SharedMatrix):
    """The equally likely `rows` of errors, as (dates, series), and their correlation matrix.

    A missing error is zero. `errors` holds the rows less their `mean`, divided by their `sd`.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows = rows
        filled = np.nan_to_num(rows)
        self.mean = filled.mean(axis=0)[:, None]
        self.sd = filled.std(axis=0)[:, None].clip(min=1e-150)
        self.errors = (filled.T - self.mean) / self.sd
        super().__init__(self.errors @ self.errors.T / len(rows))
        np.fill_diagonal(self.values, 1.0)

    def log_density(self, z: Floats, observed: np.ndarray) -> Floats:
        """Return a kernel estimate of the density of `errors` at each column of `z`.

        The kernel is Student t, with Scott's bandwidth. The points are drawn in towards zero, so
        that the variance is kept. The ridge matters only with nearly as many series as dates.
        """
        size = observed.size
        count = len(self.rows)
        share = count ** (-2 / (size + 4))
        ridge = (size - 1) / (size - 1 + count)
        matrix = (1 - ridge) * self.values[np.ix_(observed, observed)] + ridge * np.eye(size)
        root = root_of(share * matrix)
        points = np.linalg.solve(root, np.sqrt(1 - share) * self.errors[observed])
        z = np.linalg.solve(root, z)
        distances = (z * z).sum(axis=0)[:, None] - 2 * z.T @ points + (points**2).sum(axis=0)
        logs = log_densities(distances.clip(min=0), size, np.full(count, _KERNEL_NU), 2.0)
        return special.logsumexp(logs, axis=1) - np.log(count) - np.log(np.diag(root)).sum()


@dataclass(frozen=True)
class HistoricalPredictive(LowRankPredictive):
    """The distribution of mean + scale * z, where z is any column of the window's errors."""

    shared: Window

    is_elliptical = False

    def draw(self, rng: np.random.Generator) -> Floats:
        dates = rng.integers(len(self.shared.rows), size=self.mean.shape[1])
        return self.mean + self.scale * self.shared.errors[:, dates]

    def log_density(self, y: Floats) -> Floats:
        if not (observed := np.flatnonzero(~np.isnan(y))).size:
            return np.zeros(self.mean.shape[1])
        scale = self.scale[observed]
        z = (y[observed, None] - self.mean[observed]) / scale
        return self.shared.log_density(z, observed) - np.log(scale).sum(axis=0)

    def outcomes(self) -> Floats:
        return self.mean[:, :1] + self.scale[:, :1] * self.shared.errors


class HistoricalStep(Step):
    """The last `length` rows of errors, and the `margins` that rescale them, if there are any.

    Only observed returns enter the window. A simulated path draws each date from it independently.
    """

    def __init__(self, rows: Floats, length: int | None, margins: MarginSteps | None) -> None:
        self.first = None if length is None else -length
        self.window = Window(rows[self.first :])
        self.margins = margins
        self.ones = np.ones((rows.shape[1], 1))

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        centre, volatility = self.margins.predict(rng) if self.margins else (0.0, self.ones)
        mean = centre + volatility * self.window.mean
        sd = volatility * self.window.sd
        return HistoricalPredictive(mean, sd, sd, sd[:0], sd[:0], NORMAL, self.window, sd[None][:0])

    def observe(self, y: Floats, predictive: Predictive) -> None:
        if self.margins:
            self.margins.observe(y)

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        row = self.margins.observe(y[:, None])[:, 0] if self.margins else y
        self.window = Window(np.vstack([self.window.rows, row])[self.first :])
        return Weighed(predictive.log_density(y), predictive)

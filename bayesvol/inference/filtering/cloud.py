"""Weighted particles, and the filter that moves them through new observations."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.data.dates import label
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError
from bayesvol.inference.filtering.ancestry import Ancestry
from bayesvol.inference.filtering.observer import Observer
from bayesvol.model.pooled import PooledStep
from bayesvol.model.predictive import Predictive, systematic_resample
from bayesvol.model.step import Step, measure_on

_LOST_LOG_DENSITY = -1e8  # that of a normal error of 14,000 standard deviations


class Cloud(NamedTuple):
    """The weighted particles of a state.

    Attributes
    ----------
    parents
        The index of the parameter draw that each particle carries, out of `draws` in all.
    """

    step: Step
    weights: Floats
    parents: np.ndarray
    draws: int

    @classmethod
    def of(cls, step: Step, draws: int) -> "Cloud":
        """Return equally weighted draws, with one particle for each draw of each member."""
        shares = step.shares if isinstance(step, PooledStep) else (1.0,)
        weights = np.repeat(shares, draws) / draws
        return cls(step, weights, np.tile(np.arange(draws), len(shares)), draws)

    @property
    def members(self) -> list["Cloud"]:
        """The particles of each member of a pool, or else this cloud alone."""
        if not isinstance(self.step, PooledStep):
            return [self]
        return [
            Cloud(step, self.weights[at] / self.weights[at].sum(), self.parents[at], self.draws)
            for step, at in zip(self.step.steps, self.step.places, strict=True)
        ]

    @property
    def effective_draws(self) -> float:
        """The effective sample size of the parameter draws; for a pool, its members' smallest."""
        shares = [np.bincount(member.parents, member.weights) for member in self.members]
        return float(min(1 / (x @ x) for x in shares))

    def ancestry(self, particles: np.ndarray) -> Ancestry:
        """Return the ancestry of paths simulated from `particles`.

        If there is only one parameter draw, each particle counts as a draw.
        """
        if self.draws > 1:
            return Ancestry(self.parents[particles], self.draws)
        return Ancestry(particles, self.weights.size)


class Sweep:
    """One pass of a model's particles through the observations `new`.

    For each observation, call `begin`, `predict` and `weigh` in turn.
    """

    def __init__(self, cloud: Cloud, new: Returns, particles: int, title: str) -> None:
        step, weights, parents, self.draws = cloud
        copies = -(-min(particles, step.most_particles) // weights.size) if step.latent else 1
        picks = np.arange(weights.size).repeat(copies)
        self.step = step.take(picks)
        self.weights = weights[picks] / copies
        self.parents = parents[picks]
        self.new = new
        self.title = title

    @property
    def cloud(self) -> Cloud:
        """The current particles."""
        return Cloud(self.step, self.weights, self.parents, self.draws)

    def begin(self, seed: list[int]) -> None:
        """Start the period's random stream, and resample the particles if they have degenerated."""
        self.rng = np.random.default_rng(seed)
        weights = self.weights
        if self.step.latent and weights @ weights > 2 / weights.size:
            picks = systematic_resample(weights, weights.size, self.rng.random())
            self.step = self.step.take(picks)
            self.weights = np.full(picks.size, 1 / picks.size)
            self.parents = self.parents[picks]

    def predict(self, t: int) -> tuple[Predictive, Predictive]:
        """Advance through the return at `t`, and return its distribution before and after it."""
        predictive = self.step.predict(self.new.drivers[:, t], self.rng)
        log_density, after = self.step.filter(self.new.values[t], predictive, self.rng)
        self.logs = log_density + np.log(self.weights)
        if not np.isfinite(log_max := self.logs.max()):
            raise DataError(
                f"{self.title} has no valid covariance on {label(self.new.index[t])}. Refit it, "
                "or use a model whose variances stay positive."
            )
        if self.step.latent and log_max < _LOST_LOG_DENSITY:
            raise DataError(
                f"The particle filter of {self.title} has lost track of the volatility on "
                f"{label(self.new.index[t])}. Check that return, and that the parameters suit "
                "the data and their unit."
            )
        return predictive, after

    def weigh(self, t: int, observer: Observer) -> float:
        """Reweight by the return and any measure at `t`, and return the log score, or NaN."""
        score = np.nan
        if not np.isnan(self.new.values[t]).all():
            log_max = self.logs.max()
            shares = np.exp(self.logs - log_max)
            score = log_max + np.log(shares.sum())
            shares = shares / shares.sum()
            if self.step.learns:
                self.weights = shares
            else:
                observer.unlearnt(np.bincount(self.parents, shares - self.weights))
        if (measured := self.step.measure(measure_on(self.new, t), self.rng)) is not None:
            logs = np.log(self.weights) + np.nan_to_num(measured.log_density, nan=-np.inf)
            self.weights = special.softmax(logs)
        return score


class PooledSweep:
    """A `Sweep` of a pool, in which each member is filtered alone and keeps its share."""

    def __init__(self, sweeps: list[Sweep], shares: tuple[float, ...]) -> None:
        self.sweeps = sweeps
        self.shares = shares

    @property
    def cloud(self) -> Cloud:
        """The current particles of all the members."""
        steps, weights, parents, draws = zip(*(x.cloud for x in self.sweeps), strict=True)
        step = PooledStep.of(steps, self.shares, [x.size for x in weights])
        scaled = [share * x for share, x in zip(self.shares, weights, strict=True)]
        return Cloud(step, np.concatenate(scaled), np.concatenate(parents), draws[0])

    def begin(self, seed: list[int]) -> None:
        """Begin the period in each member."""
        for sweep in self.sweeps:
            sweep.begin(seed)

    def predict(self, t: int) -> tuple[Predictive, Predictive]:
        """Advance each member, and return the pool's distribution before and after the return."""
        before, after = zip(*(sweep.predict(t) for sweep in self.sweeps), strict=True)
        sizes = [sweep.weights.size for sweep in self.sweeps]
        step = PooledStep.of([sweep.step for sweep in self.sweeps], self.shares, sizes)
        return step.mixed(before), step.mixed(after)

    def weigh(self, t: int, observer: Observer) -> float:
        """Reweight each member, and return the pool's log score."""
        scores = [sweep.weigh(t, observer) for sweep in self.sweeps]
        return float(np.logaddexp.reduce(np.log(self.shares) + scores))


def sweep_of(cloud: Cloud, new: Returns, particles: int, title: str) -> Sweep | PooledSweep:
    """Return the filter for `cloud`. Its error messages call the model `title`."""
    sweeps = [Sweep(member, new, particles, title) for member in cloud.members]
    return (
        PooledSweep(sweeps, cloud.step.shares) if isinstance(cloud.step, PooledStep) else sweeps[0]
    )

"""Simulation of future paths from a filtered state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.exceptions import ReliabilityWarning, SpecificationError, warn
from bayesvol.forecasting.conditioning import Conditional
from bayesvol.inference.filtering.ancestry import Ancestry
from bayesvol.inference.filtering.filtered import Filtered, cloud_of
from bayesvol.model.predictive import Predictive, systematic_resample
from bayesvol.model.step import CEILING, Step
from bayesvol.options import whole

_CHUNK = 2500
_MOST_BYTES = 4 * 2**30
_FEWEST_EFFECTIVE = 50  # particles that explain a scenario


type Keep = Callable[[Predictive], Predictive]


@dataclass(frozen=True)
class Simulation:
    """Simulated returns as (step, series, path), and a summary of each predictive distribution.

    If requested, `covariances` holds the mean over paths of each step's conditional covariance.
    """

    returns: Floats
    predictives: list[Predictive]
    ancestry: Ancestry
    covariances: Floats


def simulate(
    state: Filtered,
    x: Floats,
    paths: int,
    seed: int,
    executor: parallel.Executor,
    keep: Keep,
    covariances: bool = False,
    scenario: Floats | None = None,
) -> Simulation:
    """Simulate `paths` paths over the steps of `x`, which is laid out as `Returns.drivers`.

    The full predictive distribution of dozens of series is too large to store, so only the summary
    that `keep` returns is stored. The first step is conditional on the returns in any `scenario`,
    which has NaN for the other series.
    """
    paths = whole("paths", paths, 1)
    seed = whole("seed", seed)
    cloud = cloud_of(state)
    trial = _run_chunk(cloud.step, np.zeros(1, int), x[:, :1], np.random.default_rng(0), keep)
    arrays = [trial.returns, *vars(trial.predictives[0]).values()]
    numbers = sum(array.size for array in arrays if isinstance(array, np.ndarray))
    if (size := 16 * paths * x.shape[1] * numbers) > _MOST_BYTES:
        raise SpecificationError(
            f"These paths would take {size / 2**30:.1f} GB, and the limit is "
            f"{_MOST_BYTES // 2**30} GB. Lower paths= or the horizon."
        )
    rng = np.random.default_rng(seed)
    picks = rng.permutation(systematic_resample(cloud.weights, paths, rng.random()))
    chunks = np.array_split(picks, -(-paths // _CHUNK))
    ancestry = cloud.ancestry(picks)
    if scenario is None:
        streams = zip(chunks, rng.spawn(len(chunks)), strict=True)
        jobs = [(cloud.step, chunk, x, stream, keep, covariances) for chunk, stream in streams]
        parts = parallel.run(_run_chunk, jobs, executor)
    else:
        parts, survivors = _run_scenario(cloud.step, chunks, x, rng, keep, scenario, executor)
        is_posterior = cloud.draws > 1
        ancestry = cloud.ancestry(picks[survivors]) if is_posterior else Ancestry(survivors, paths)
    returns = np.concatenate([part.returns for part in parts], axis=-1)
    valid = ~np.isnan(returns).any(axis=(0, 1))
    if not valid.any():
        raise SpecificationError(f"{state.title} gives no valid covariance after its last date.")
    if valid.mean() < 0.999:
        warn(
            f"On {1 - valid.mean():.1%} of the paths the covariance of {state.title} stops being "
            "positive. They are left out.",
            ReliabilityWarning,
        )
    by_step = zip(*(part.predictives for part in parts), strict=True)
    predictives = [Predictive.joined(step_parts, valid) for step_parts in by_step]
    means = np.mean([part.covariances for part in parts], axis=0)
    ancestry = replace(ancestry, sources=ancestry.sources[valid])
    return Simulation(returns if valid.all() else returns[..., valid], predictives, ancestry, means)


def next_predictive(state: Filtered, x: Floats) -> Predictive:
    """Return the first step's distribution for one particle. It is exact if `is_known(state)`."""
    step = cloud_of(state).step.take(np.zeros(1, int))
    with np.errstate(all="ignore"):
        return step.predict(x[:, 0], np.random.default_rng(0))


def is_known(state: Filtered) -> bool:
    """Return whether the state is one particle without latent variables, as in classical GARCH."""
    cloud = cloud_of(state)
    return cloud.weights.size == 1 and not cloud.step.latent


def run_forward(
    step: Step,
    x: Floats,
    rng: np.random.Generator,
    keep: Keep | None = None,
    covariances: bool = False,
) -> Simulation:
    """Simulate one path for each particle of `step`, which is advanced in place."""
    returns = []
    predictives = []
    matrices = []
    limit = CEILING**0.75
    with np.errstate(all="ignore"):
        for row in x.T:
            predictive = step.predict(row, rng)
            returns.append(predictive.draw(rng).clip(-limit, limit))
            step.observe(returns[-1], predictive)
            step.measure(None, rng)
            predictives.append(predictive if keep is None else keep(predictive))
            if covariances:
                is_valid = ~np.isnan(returns[-1]).any(axis=0)
                valid = predictive if is_valid.all() else predictive.among(is_valid)
                matrices.append(valid.mean_covariance(is_valid[is_valid] / is_valid.sum()))
    count = returns[0].shape[1]
    ancestry = Ancestry(np.arange(count), count)
    return Simulation(np.array(returns), predictives, ancestry, np.array(matrices))


def _run_chunk(step: Step, picks: np.ndarray, *arguments: Any) -> Simulation:
    """Simulate one chunk of paths, copying its particles only now to save memory."""
    return run_forward(step.take(picks), *arguments)


def _run_scenario(
    step: Step,
    chunks: list[np.ndarray],
    x: Floats,
    rng: np.random.Generator,
    keep: Keep,
    scenario: Floats,
    executor: parallel.Executor,
) -> tuple[list[Simulation], np.ndarray]:
    """Return paths given `scenario`, and the position in `chunks` of each one's particle.

    The scenario is evidence about the parameters and the state, so the particles are resampled by
    its density. Each chunk's first step is computed twice from one seed, which saves storing it.
    """
    seeds = rng.integers(2**63, size=len(chunks))
    starts = [(step, chunk, x, seed, scenario) for chunk, seed in zip(chunks, seeds, strict=True)]
    logs = np.concatenate(parallel.run(_scenario_densities, starts, executor))
    if not np.isfinite(logs.max()):
        raise SpecificationError("The model rules out this scenario. Check its unit.")
    weights = special.softmax(logs)
    if (effective := 1 / (weights @ weights)) < min(_FEWEST_EFFECTIVE, weights.size / 2):
        warn(
            f"The scenario is so unlikely under the model that only about {effective:.0f} of the "
            "simulated states explain it, and the Monte Carlo errors may be understated. Raise "
            "paths=, and check the scenario's unit.",
            ReliabilityWarning,
        )
    survivors = systematic_resample(weights, weights.size, rng.random())
    jobs = []
    first = 0
    for start, chunk in zip(starts, chunks, strict=True):
        own = survivors[(first <= survivors) & (survivors < first + chunk.size)] - first
        first += chunk.size
        pieces = np.split(own, range(_CHUNK, own.size, _CHUNK)) if own.size else []
        jobs += [(*start, piece, rng.spawn(1)[0], keep) for piece in pieces]
    return parallel.run(_run_conditional_chunk, jobs, executor), survivors


@np.errstate(all="ignore")
def _scenario_densities(
    step: Step, picks: np.ndarray, x: Floats, seed: int, scenario: Floats
) -> Floats:
    return step.take(picks).predict(x[:, 0], np.random.default_rng(seed)).log_density(scenario)


@np.errstate(all="ignore")
def _run_conditional_chunk(
    step: Step,
    picks: np.ndarray,
    x: Floats,
    seed: int,
    scenario: Floats,
    survivors: np.ndarray,
    rng: np.random.Generator,
    keep: Callable[[Any], Predictive],
) -> Simulation:
    """Simulate the paths of the `survivors` among the particles `picks`."""
    step = step.take(picks)
    predictive = step.predict(x[:, 0], np.random.default_rng(seed))
    conditional = Conditional(predictive.among(survivors), scenario)
    returns = conditional.draw(rng)
    predictives = [keep(conditional)]
    paths = returns[None]
    if x.shape[1] > 1:
        if conditional.is_certain:  # a mixture's step cannot be resampled before it observes
            step.observe(np.repeat(scenario[:, None], picks.size, axis=1), predictive)
            step.measure(None, rng)
            step = step.take(survivors)
        else:
            step = step.take(survivors)
            step.observe(returns, conditional.predictive)
            step.measure(None, rng)
        later = run_forward(step, x[:, 1:], rng, keep)
        paths = np.concatenate([paths, later.returns])
        predictives += later.predictives
    return Simulation(paths, predictives, Ancestry(survivors, picks.size), np.empty(0))

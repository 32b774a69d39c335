"""Paths drawn forward from a filtered state."""

from dataclasses import dataclass

import numpy as np

from bayesvol import parallel
from bayesvol.exceptions import ReliabilityWarning, SpecificationError, warn
from bayesvol.forecasting.ancestry import Ancestry
from bayesvol.forecasting.filtered import Filtered
from bayesvol.forecasting.predictive import Predictive, evenly
from bayesvol.forecasting.step import CEILING, Step
from bayesvol.kernels.jit import Floats
from bayesvol.options import whole

_CHUNK = 2500
_MOST_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Simulation:
    """Returns as (date, series, path), and the law that each date's were drawn from."""

    returns: Floats
    predictives: list[Predictive]
    ancestry: Ancestry


def simulate(
    state: Filtered, x: Floats, paths: int, seed: int, executor: parallel.Executor
) -> Simulation:
    """`paths` paths over the dates of `x`, which is like `Returns.drivers`."""
    series, paths, seed = len(state.returns.names), whole("paths", paths, 1), whole("seed", seed)
    if (size := 16 * paths * x.shape[1] * (1 + series * (series + 7) // 2)) > _MOST_BYTES:
        raise SpecificationError(
            f"These paths would take {size / 2**30:.1f} GB, and the limit is "
            f"{_MOST_BYTES // 2**30} GB. Lower paths= or the horizon."
        )
    rng = np.random.default_rng(seed)
    picks = rng.permutation(evenly(state._weights, paths, rng.random()))
    chunks = np.array_split(picks, -(-paths // _CHUNK))
    jobs = [
        (state._step.take(c), x, child)
        for c, child in zip(chunks, rng.spawn(len(chunks)), strict=True)
    ]
    parts = parallel.run(run_forward, jobs, executor)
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
    predictives = [
        Predictive.joined(each, valid)
        for each in zip(*(part.predictives for part in parts), strict=True)
    ]
    return Simulation(returns[..., valid], predictives, state._ancestry(picks[valid]))


def run_forward(step: Step, x: Floats, rng: np.random.Generator) -> Simulation:
    """One path for each particle of `step`, which is moved on."""
    returns, predictives, limit = [], [], CEILING**0.75
    with np.errstate(all="ignore"):
        for row in x.T:
            predictives.append(step.predict(row, rng))
            returns.append(predictives[-1].draw(rng).clip(-limit, limit))
            step.observe(returns[-1], predictives[-1])
            step.measure(None, rng)
    count = predictives[0].mean.shape[1]
    return Simulation(np.array(returns), predictives, Ancestry(np.arange(count), count))

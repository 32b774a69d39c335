"""Draws from a PyMC model."""

import threading
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr

from bayesvol import parallel
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.compiled import Target
from bayesvol.inference.importance import importance_sample
from bayesvol.inference.laplace import approximate
from bayesvol.inference.problem import OBSERVED, Problem
from bayesvol.inference.recording import Store, recorder
from bayesvol.kernels.jit import Floats
from bayesvol.options import one_of, probability, whole

_SUMMARISED_DRAWS = 1000  # of the paths, when they are to be dropped
_SPREAD = 1.5  # chains start this many posterior standard deviations apart
_POLL = 0.1  # seconds
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Settings:
    """The options of one run of the sampler."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    method: str
    paths: int | None = None

    def __post_init__(self) -> None:
        one_of("method", self.method, ("nuts", "importance"))
        leasts = {"draws": 4, "tune": 10, "chains": 1, "seed": 0}
        for name, least in (leasts | ({} if self.paths is None else {"paths": 0})).items():
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        object.__setattr__(self, "target_accept", probability("target_accept", self.target_accept))

    @property
    def stride(self) -> int:
        """What runs along time is recorded at every so many draws."""
        kept = _SUMMARISED_DRAWS if self.paths == 0 else self.paths
        return 1 if kept is None else -(-self.chains * self.draws // kept)


def sample(
    problem: Problem, settings: Settings, *, cores: int | None, progress: bool
) -> dict[str, xr.Dataset]:
    """The groups posterior, log_likelihood and sample_stats, and paths if those are thinned."""
    cores = parallel.cores() if cores is None else whole("cores", cores, 1)
    store = Store(problem.shapes, settings.chains, settings.draws, settings.stride)
    target, scales = problem.target()
    if target(target.start)[0] == -np.inf:
        raise SpecificationError(
            "The posterior density is zero where sampling would start. Check that the priors "
            "and pinned values suit the data's unit, and allow a stationary log-variance."
        )
    if not target.start.size:
        raise SpecificationError("Every parameter is pinned, so there is nothing to sample.")
    rng = np.random.default_rng(settings.seed)
    centre, root = approximate(target, scales, rng)
    if settings.method == "importance":
        return _groups(problem, store, _resample(target, centre, root, settings, store, rng))
    chains = _Chains(problem, target, settings, store, target.buffer(centre, root))
    return _groups(problem, store, chains.run(rng, cores, progress))


def _resample(
    target: Target,
    centre: Floats,
    root: Floats,
    settings: Settings,
    store: Store,
    rng: np.random.Generator,
) -> xr.Dataset:
    found = importance_sample(target, centre, root, settings.chains * settings.draws, rng)
    for chain, points in enumerate(np.split(found.points, settings.chains)):
        target.visit(recorder(), points, store.attach(target, target.buffer(), chain, 0))
    lp = ("chain", "draw"), found.logp.reshape(settings.chains, -1)
    attributes = {"pareto_k": found.pareto_k, "importance_ess": found.effective_size}
    return xr.Dataset({"lp": lp}, attrs=attributes)


class _Chains:
    """One run of nutpie for each chain, so that each has its own place to write."""

    def __init__(
        self, problem: Problem, target: Target, settings: Settings, store: Store, buffer: Floats
    ) -> None:
        self._target, self._settings, self._stop = target, settings, threading.Event()
        self._buffers = [
            store.attach(target, buffer, c, settings.tune) for c in range(settings.chains)
        ]
        self._recorder = recorder()
        self._options: dict[str, Any] = {
            "draws": settings.draws,
            "tune": settings.tune,
            "target_accept": settings.target_accept,
            # Transported paths are nearly standard normal, for which this integrator makes no
            # error.
            "exact_normal_trajectory": target.start.size > target.parameters,
        }
        if problem.wide_ridges:
            self._options |= {"adaptation": "draw_diag", "early_window_switch_freq": 40}

    def run(self, rng: np.random.Generator, cores: int, progress: bool) -> xr.Dataset:
        """Fill the store, and return the sampler's statistics."""
        settings, seeds = self._settings, rng.integers(2**63, size=len(self._buffers)).tolist()
        total = settings.chains * (settings.tune + settings.draws)
        with (
            ThreadPoolExecutor(cores) as pool,
            parallel.bar("Sampling" if progress else None, total) as advance_to,
        ):
            try:
                futures = [
                    pool.submit(self._one, *job) for job in zip(self._buffers, seeds, strict=True)
                ]
                while (found := wait(futures, _POLL, FIRST_EXCEPTION)).not_done:
                    for future in found.done:
                        future.result()
                    advance_to(sum(Store.position(b) + settings.tune for b in self._buffers))
                chains = [future.result() for future in futures]
            finally:
                self._stop.set()
        return xr.Dataset(
            {k: (("chain", "draw"), np.stack([c[k] for c in chains])) for k in chains[0]}
        )

    def _one(self, buffer: Floats, seed: int) -> dict[str, np.ndarray]:
        if self._stop.is_set():
            return {}
        model = self._target.for_nutpie(self._recorder, buffer, self._initial_point)
        sampler = nutpie.sample(
            model,
            chains=1,
            cores=1,
            seed=seed,
            progress_bar=False,
            return_raw_trace=True,
            blocking=False,
            **self._options,
        )
        while not self._stop.is_set():
            try:
                (batch,) = sampler.wait(timeout=_POLL).get_arrow_trace()[1]
            except TimeoutError:
                continue
            if Store.position(buffer) != self._settings.draws:
                raise RuntimeError(
                    "nutpie did not report every draw once. Install its pinned release."
                )
            table = pyarrow.record_batch(batch)[self._settings.tune :]
            return {
                new: table.column(old).to_numpy(zero_copy_only=False)
                for old, new in _STATISTICS.items()
            }
        sampler.abort()  # it returns only once the chain has stopped writing to the store
        return {}

    def _initial_point(self, seed: int) -> Floats:
        point = np.random.default_rng(seed).standard_normal(self._target.start.size)
        point[: self._target.parameters] *= _SPREAD
        return point


def _groups(problem: Problem, store: Store, statistics: xr.Dataset) -> dict[str, xr.Dataset]:
    arrays, samples = store.arrays(), {d: np.arange(statistics.sizes[d]) for d in ("chain", "draw")}

    def group(names: list[str], stride: int) -> xr.Dataset:
        variables = {name: ((*samples, *problem.dims(name)), arrays[name]) for name in names}
        return xr.Dataset(variables, samples | {"draw": samples["draw"][::stride]})

    apart = store.stride > 1 and problem.paths
    return {
        "posterior": group(problem.parameters + ([] if apart else problem.paths), 1),
        "log_likelihood": group([OBSERVED], store.stride),
        "sample_stats": statistics.assign_coords(samples),
        **({"paths": group(problem.paths, store.stride)} if apart else {}),
    }

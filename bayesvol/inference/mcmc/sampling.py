"""Posterior sampling from a PyMC model."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayesvol.backend import parallel
from bayesvol.backend.graphs.compiled import Target
from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.graphs.problem import Problem
from bayesvol.inference.mcmc.chains import Chains
from bayesvol.inference.mcmc.importance import importance_sample
from bayesvol.inference.mcmc.laplace import Whitening, approximate
from bayesvol.inference.mcmc.recording import Store, check_room, recorder
from bayesvol.inference.mcmc.settings import Settings
from bayesvol.inference.own.problem import OwnProblem
from bayesvol.options import whole

_NEGLIGIBLE = 10.0  # log ratio of two regions' posterior masses at which the smaller is ignored

type Sampled = Problem | OwnProblem
"""The problem of a family's model, or of a user's own."""

type Preparation = Callable[[np.random.Generator], tuple[Target, Whitening]]
"""A function that compiles a problem, and approximates its parameters' posterior."""


def by_laplace(problem: Problem, rng: np.random.Generator) -> tuple[Target, Whitening]:
    """Prepare a family's problem, whose initial values come from a pilot estimate."""
    target, scales = problem.target()
    if target(target.start)[0] == -np.inf:
        raise SpecificationError(
            "The posterior density is zero where sampling would start. Check that the priors "
            "and fixed values suit the data's unit, and allow a stationary log-variance."
        )
    return target, approximate(target, scales, rng, problem.kinked)


class Sampler:
    """A sampler for one posterior, in which each further run continues from the previous one."""

    def __init__(
        self, problem: Sampled, prepare: Preparation, settings: Settings, cores: int | None
    ) -> None:
        self._problem = problem
        self._cores = parallel.cores() if cores is None else whole("cores", cores, 1)
        check_room(problem.shapes, settings)
        recorder()  # compiled first, because the preparation may wait for a helper process
        self._rng = np.random.default_rng(settings.seed)
        self._target, self._whitening = prepare(self._rng)
        if settings.method == "importance" and not self._target.parameters:
            raise SpecificationError(
                "Every parameter is fixed, so importance sampling has nothing to sample."
            )
        if settings.method == "importance" and self._target.start.size > self._target.parameters:
            raise SpecificationError("This model has too many unknowns. It needs method='nuts'.")
        self._last_run: tuple[Floats, Floats] | None = None  # its positions and log-densities

    def run(self, settings: Settings, progress: str | None) -> dict[str, xr.Dataset]:
        """Run the sampler, and return the groups of the ArviZ tree.

        They are posterior, log_likelihood and sample_stats, and paths if those are thinned.
        """
        store = Store(self._problem.shapes, settings, self._target.parameters)
        if not self._target.start.size:
            statistics = self._repeat(settings, store)
        elif settings.method == "importance":
            statistics = self._resample(settings, store)
        else:
            starts = None if self._last_run is None else self._learn(*self._last_run)
            wide_ridges = self._problem.wide_ridges
            chains = Chains(self._target, self._whitening, settings, store, wide_ridges, starts)
            statistics = chains.run(self._rng, self._cores, progress)
            self._last_run = store.positions, statistics["lp"].values
        return _groups(self._problem, store, statistics)

    def _learn(self, positions: Floats, logp: Floats) -> Floats:
        """Refit the whitening to the last run's draws, and return each chain's initial values.

        A chain continues from its last position, so that a second mode is not lost. A chain that
        was stuck in a region of negligible posterior mass restarts from a draw of the others.
        """
        masses = np.array([_log_mass(*chain) for chain in zip(positions, logp, strict=True)])
        has_mass = masses >= masses.max() - _NEGLIGIBLE
        pooled = np.concatenate(positions[has_mass])
        restarts = self._rng.choice(pooled, len(has_mass))
        starts = self._whitening.to_model(np.where(has_mass[:, None], positions[:, -1], restarts))
        self._whitening = self._whitening.refitted(positions[has_mass])
        return self._whitening.to_sampler(starts)

    def _resample(self, settings: Settings, store: Store) -> xr.Dataset:
        size = settings.chains * settings.draws
        points, logp, checks = importance_sample(self._target, *self._whitening, size, self._rng)
        self._record(points, settings, store)
        lp = ("chain", "draw"), logp.reshape(settings.chains, -1)
        return xr.Dataset({"lp": lp}, attrs=checks)

    def _repeat(self, settings: Settings, store: Store) -> xr.Dataset:
        """Record the one-point posterior of a model with no free parameter or latent path."""
        shape = settings.chains, settings.draws
        self._record(np.empty((shape[0] * shape[1], 0)), settings, store)
        logp = np.full(shape, self._target(self._target.start)[0])
        dims = "chain", "draw"
        return xr.Dataset({"lp": (dims, logp), "diverging": (dims, np.zeros(shape, bool))})

    def _record(self, points: Floats, settings: Settings, store: Store) -> None:
        for chain, part in enumerate(np.split(points, settings.chains)):
            buffer = store.attach(self._target, self._target.buffer(), chain, warm_up=False)
            self._target.visit(recorder(), part, buffer)


def _log_mass(positions: Floats, logp: Floats) -> float:
    """Return the log posterior mass of the region that one chain explored, up to a constant.

    The mass is approximated by the typical density times the volume.
    """
    centred = positions - positions.mean(axis=0)
    covariance = centred.T @ centred / len(centred) + 1e-12 * np.eye(centred.shape[1])
    return float(logp.mean() + np.linalg.slogdet(covariance)[1] / 2)


def _groups(problem: Sampled, store: Store, statistics: xr.Dataset) -> dict[str, xr.Dataset]:
    arrays = store.arrays()
    samples = {d: np.arange(statistics.sizes[d]) for d in ("chain", "draw")}

    def group(names: list[str], stride: int) -> xr.Dataset:
        variables = {name: ((*samples, *problem.dims(name)), arrays[name]) for name in names}
        return xr.Dataset(variables, samples | {"draw": samples["draw"][::stride]})

    long = [name for name in problem.long if name in arrays]
    observed = [name for name in problem.observed if name in arrays]
    separate_paths = store.stride > 1 and long
    return {
        "posterior": group(problem.short + ([] if separate_paths else long), 1),
        **({"log_likelihood": group(observed, store.stride)} if observed else {}),
        "sample_stats": statistics.assign_coords(samples),
        **({"paths": group(long, store.stride)} if separate_paths else {}),
    }

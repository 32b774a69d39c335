"""The initialisation of the sampler for a user's model.

It alternates between approximating the parameters' posterior and refitting the sites of the blocks'
paths to the model's own gradient, so that a poor guide costs only a few more rounds.
"""

import numpy as np

from bayesvol.backend.graphs.compiled import Target
from bayesvol.backend.jit import Floats
from bayesvol.components.latent.guides import SETTLED, Sites, refitted
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.mcmc.laplace import Whitening
from bayesvol.inference.own.problem import OwnProblem
from bayesvol.inference.own.variational import Averaged, Diagonal

_FIRST_SCALE = 0.1
_MOST_ROUNDS = 10
_REFITS = 4  # in each round
_PAIRS = 12  # antithetic pairs of draws in each refit
_GOOD_GUIDE = 0.3  # the misfit below which the first sites are kept
_LEVELS = np.arange(-60.0, 61.0, 2.0)  # the mean log-variances to try if a guide's unit is wrong


@np.errstate(all="ignore")
def prepared(problem: OwnProblem, rng: np.random.Generator) -> tuple[Target, Whitening]:
    """Return the compiled model with its sites refitted, and the whitening of its parameters."""
    target = problem.target()
    guides = _Guides(problem, target)
    guides.correct_units()
    if target(target.start)[0] == -np.inf:
        terms = ", ".join(problem.failures(target.data))
        cause = f"The log-density of {terms} is" if terms else "The log-density's gradient is"
        raise SpecificationError(
            f"{cause} not finite where sampling would start. Check the data and the parameters' "
            "ranges, or give the variables other initial values with initval=."
        )
    size = max((problem.slices[x].stop for x in problem.large), default=target.parameters)
    averaged = Averaged(target, size, rng)
    approximation = averaged.improved(Diagonal(target.start[:size], np.full(size, _FIRST_SCALE)))
    for i in range(_MOST_ROUNDS if problem.guided else 0):
        if not guides.refit(approximation.centre, rng, SETTLED if i else _GOOD_GUIDE):
            break
        approximation = averaged.improved(approximation)
    d = target.parameters
    whitening = Whitening(approximation.centre[:d], averaged.root(approximation, d))
    target.replace(problem.standardising(target, *approximation))
    return target, whitening


class _Guides:
    """The present sites of each guided path. The user's model keeps its own."""

    def __init__(self, problem: OwnProblem, target: Target) -> None:
        self._problem = problem
        self._target = target
        self._sites = {name: transform.sites for name, transform in problem.guided.items()}

    def correct_units(self) -> None:
        """Shift any sites for which another level raises the log-density by 2 per observation."""
        target = self._target
        for name, sites in list(self._sites.items()) * min(len(self._sites), 2):
            best = self._sites[name]
            highest = target(target.start)[0] + 2 * sites.b.size
            for level in _LEVELS:
                self._set(name, shifted := sites.shifted(level - sites.level.mean()))
                if (value := target(target.start)[0]) > highest:
                    best = shifted
                    highest = value
            self._set(name, best)

    def refit(self, centre: Floats, rng: np.random.Generator, tolerance: float) -> bool:
        """Refit the sites with the other variables at `centre`, and return whether any changed."""
        target = self._target
        for done in range(_REFITS):
            noise = rng.standard_normal((_PAIRS, target.start.size - centre.size))
            points = np.array([np.append(centre, u) for u in (*noise, *-noise)])
            values, gradients = target.at_each(points)
            if not np.isfinite(values).all():
                return done > 0
            misfits = []
            for name, dynamics in self._problem.dynamics(points[0], target.data).items():
                sites = self._sites[name]
                at = self._problem.slices[name]
                u, g = (x[:, at].reshape(-1, *sites.b.shape) for x in (points, gradients))
                paths = np.array([sites.path(dynamics, x) for x in u])
                slopes = [sites.likelihood_gradient(dynamics, *x) for x in zip(u, g, strict=True)]
                new, misfit = refitted(sites, dynamics, paths, np.array(slopes))
                misfits.append(misfit)
                if misfit > tolerance:
                    self._set(name, new)
            if max(misfits) <= tolerance:
                return done > 0
        return True

    def _set(self, name: str, sites: Sites) -> None:
        self._sites[name] = sites
        self._target.replace(self._problem.guided[name].data(sites))

"""The joint prior of a model's parameters, sampled and evaluated outside the PyMC model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.graphs.distributions import distribution, prior_range, support
from bayesvol.inference.graphs.problem import UNREWRITTEN, building
from bayesvol.kernels.polynomials import from_partial, to_partial
from bayesvol.model.contract import BoundModel
from bayesvol.params.parameters import Parameter
from bayesvol.params.priors import FROM_PRIOR, TO_PRIOR, Entry, Prior
from bayesvol.params.shrinkage import shrunk
from bayesvol.params.simplex import Simplex, from_shares, share_priors, to_shares
from bayesvol.params.values import Values

_BATCH = 2000
_MOST_BATCHES = 200


@dataclass(frozen=True)
class _Element:
    """A free scalar on the scale of its prior, where it lies between `lower` and `upper`."""

    name: str
    position: int
    prior: Prior
    lower: float
    upper: float

    @property
    def flat(self) -> bool:
        return self.prior.distribution.endswith("Flat")

    def to_free(self, v: Floats) -> Floats:
        below = np.log(v - self.lower) if np.isfinite(self.lower) else 0 * v
        above = np.log(self.upper - v) if np.isfinite(self.upper) else 0 * v
        return v if np.isinf([self.lower, self.upper]).all() else below - above

    def from_free(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the value at the unconstrained `u`, and the log-Jacobian of the transform."""
        if np.isfinite(width := self.upper - self.lower):
            log_jacobian = np.log(width) + special.log_expit(u) + special.log_expit(-u)
            return self.lower + width * special.expit(u), log_jacobian
        if np.isfinite(self.lower):
            return self.lower + np.exp(u), u
        return (self.upper - np.exp(-u), -u) if np.isfinite(self.upper) else (u, 0 * u)

    def log_density(self, v: Floats) -> Floats:
        """Return the log-density, normalised over the range unless the prior is improper."""
        if self.flat:
            return np.full(v.shape, -np.log(np.nan_to_num(self.upper - self.lower, posinf=1)))
        least, most = support(self.prior)
        with building():
            below = _cdf(self.prior, self.lower) if self.lower > least else 0
            within = _cdf(self.prior, self.upper) if self.upper < most else 1
            return _function(self.prior, "logp")(v) - np.log(within - below)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        if self.flat:
            return rng.uniform(self.lower, self.upper, size)
        accepted = np.empty(0)
        seed = int(rng.integers(2**32))
        with building():
            untruncated = distribution(self.prior, size=4 * size)
            draw = pm.compile([], untruncated, mode=UNREWRITTEN, random_seed=seed)
        for _ in range(_MOST_BATCHES):
            v = draw()
            accepted = np.append(accepted, v[(self.lower < v) & (v < self.upper)])
            if accepted.size >= size:
                return accepted[:size]
        raise SpecificationError(
            f"{self.prior!r} gives almost no weight to the range of {self.name}."
        )


class JointPrior:
    """The product of the marginal priors, truncated and weighted as the family specifies.

    `priors` has an entry for each element, and defaults to the bound model's priors. A free
    (unconstrained) vector has one coordinate for each element that is not fixed, except that a
    probability vector has one fewer.
    """

    def __init__(
        self, bound: BoundModel[Any], priors: Mapping[str, Sequence[Entry]] | None = None
    ) -> None:
        self._family = bound.family
        self._priors = dict(bound.priors if priors is None else priors)
        self._x_means = bound.data.x_means
        self._parameters = {p.name: p for p in bound.parameters}
        self._simplexes = [
            name
            for name, parameter in self._parameters.items()
            if isinstance(parameter, Simplex) and isinstance(self._priors[name][0], Prior)
        ]
        for name in self._simplexes:
            self._priors[name] = share_priors(self._priors[name])
        self._elements = [
            _Element(name, i, prior, *prior_range(parameter, prior))
            for name, parameter in self._parameters.items()
            for i, prior in enumerate(self._priors[name])
            if isinstance(prior, Prior)
        ]
        self._standard = {e.name for e in self._elements if e.prior.on == "standard"}
        self._level = self._family.typical_level(bound.data) if self._standard else 0.0
        self.size = len(self._elements)
        improper = [e.name for e in self._elements if e.flat and np.isinf(e.upper - e.lower)]
        self.improper = list(dict.fromkeys(improper))

    @property
    def _centred(self) -> bool:
        """Whether the prior of const is placed on its sum with the regressors' mean effect."""
        return self._x_means.size > 0 and any(e.prior.on == "centred" for e in self._elements)

    def to_free(self, points: Sequence[Values]) -> Floats:
        """Return `points` as unconstrained vectors, with shape (points, elements)."""
        own = self._own(points)
        return np.column_stack([e.to_free(v) for e, v in zip(self._elements, own, strict=True)])

    def points(self, free: Floats) -> list[Values]:
        """Return the parameter values at the unconstrained vectors `free`; inverts `to_free`."""
        own = [e.from_free(u)[0] for e, u in zip(self._elements, free.T, strict=True)]
        return self._natural(own, len(free))

    def log_density(self, free: Floats) -> Floats:
        """Return the log-density of unconstrained vectors, before truncation and weighting.

        `log_mass` gives the normalising constant that the truncation and weighting introduce.
        """
        pairs = [(e, *e.from_free(u)) for e, u in zip(self._elements, free.T, strict=True)]
        return np.sum([e.log_density(v) + log_jacobian for e, v, log_jacobian in pairs], axis=0)

    def log_terms(self, points: Sequence[Values]) -> dict[str, Floats]:
        """Return the log prior density of each free parameter, on the scale of its prior."""
        terms: dict[str, Floats] = {}
        for e, v in zip(self._elements, self._own(points), strict=True):
            terms[e.name] = terms.get(e.name, 0.0) + e.log_density(v)
        return terms

    def draw(self, size: int, rng: np.random.Generator) -> list[Values]:
        """Return `size` exact draws, by rejection sampling."""
        return self._accepted(size, rng)[0][:size]

    def log_mass(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the log of the mass left by truncation and weights, and its Monte Carlo error."""
        points, tried = self._accepted(_BATCH, rng)
        return float(np.log(len(points) / tried)), float(np.sqrt(1 / len(points) - 1 / tried))

    def _accepted(self, size: int, rng: np.random.Generator) -> tuple[list[Values], int]:
        if self.improper:
            raise SpecificationError(
                f"The prior of {', '.join(self.improper)} is improper, so it cannot be sampled."
            )
        accepted: list[Values] = []
        tried = 0
        batch = max(size, _BATCH)
        while len(accepted) < size:
            if tried >= _BATCH * _MOST_BATCHES:
                raise SpecificationError(
                    f"The priors give almost no weight to the values that "
                    f"{self._family.describe().title} allows."
                )
            points = self._natural([e.draw(batch, rng) for e in self._elements], batch)
            for point in points:
                weight = np.exp(self._family.log_prior_weight(point))
                if weight == 1 or (weight > 0 and rng.random() < weight):
                    accepted.append(point)
            tried = tried + batch
            batch = 5 * _BATCH
        return accepted, tried

    def _by_partials(self, parameter: Parameter) -> int:
        """Return the polynomial's sign if its priors are on partial autocorrelations, else 0."""
        free = isinstance(self._priors[parameter.name][0], Prior)
        return parameter.sign_of_partials if free else 0

    def _own(self, points: Sequence[Values]) -> list[Floats]:
        rows = {}
        points = [self._in_unit(p, -self._level) for p in points]
        for name, parameter in self._parameters.items():
            sign = self._by_partials(parameter)
            own = [to_partial(p[name], sign) if sign else np.ravel(p[name]) for p in points]
            rows[name] = np.array(own)
        for name in self._simplexes:
            rows[name] = to_shares(rows[name])
        rows |= self._shrunk(rows, -1)
        if self._centred:
            rows["const"] = rows["const"] + rows["coef"] @ self._x_means[:, None]
        return [TO_PRIOR[e.prior.on](rows[e.name][:, e.position]) for e in self._elements]

    def _natural(self, own: Sequence[Floats], size: int) -> list[Values]:
        rows = {
            name: np.tile([0.0 if isinstance(x, Prior) else x for x in entries], (size, 1))
            for name, entries in self._priors.items()
        }
        for e, v in zip(self._elements, own, strict=True):
            rows[e.name][:, e.position] = FROM_PRIOR[e.prior.on](v)
        rows |= self._shrunk(rows, 1)
        for name, parameter in self._parameters.items():
            if sign := self._by_partials(parameter):
                rows[name] = np.array([from_partial(row + 0j, sign).real for row in rows[name]])
            elif name in self._simplexes:
                rows[name] = from_shares(rows[name])
            rows[name] = rows[name].reshape(size, *parameter.shape)
        if self._centred:
            rows["const"] = rows["const"] - rows["coef"] @ self._x_means
        points = [{name: x[i, ...] for name, x in rows.items()} for i in range(size)]
        return [self._in_unit(p, self._level) for p in points]

    def _shrunk(self, rows: Values, power: int) -> Values:
        hierarchical = [x for x in self._parameters.values() if x.shrunk_by]
        return {x.name: shrunk(x, self._priors[x.name], rows, power) for x in hierarchical}

    def _in_unit(self, p: Values, log_variance: float) -> Values:
        """Return `p`, rescaling the parameters whose priors are specified at unit variance."""
        if not self._standard:
            return p
        rescaled = self._family.in_unit(p, log_variance)
        return p | {name: np.asarray(rescaled[name]) for name in self._standard}


@lru_cache(256)
def _function(prior: Prior, kind: str) -> Callable[..., Floats]:
    value = pt.dvector()
    graph = getattr(pm, kind)(distribution(prior), value)
    return pytensor.function([value], graph, mode=UNREWRITTEN)


def _cdf(prior: Prior, value: float) -> Floats:
    return np.exp(_function(prior, "logcdf")([value]))

"""A hidden Markov chain of regimes: its parameters, their joint limits, and the regimes' labels.

A parameter that differs by regime has the regime's number after its name, as in `beta_2`. Row k of
the transition matrix is the probability vector `transition_k`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import permutations, zip_longest
from typing import Any

import numpy as np
import xarray as xr

from bayesvol.backend.jit import Floats
from bayesvol.kernels.hamilton import stationary
from bayesvol.params.constraints import Constraint, Known, Limits
from bayesvol.params.parameters import Parameter
from bayesvol.params.priors import DIRICHLET, Prior
from bayesvol.params.simplex import Simplex
from bayesvol.params.values import Values

type Names = Mapping[str, str]
"""The model's name for each of one regime's parameters."""

STAYS = 100.0
"""The default prior is worth this many periods in a regime, followed by one departure."""

_FAR = 100.0  # the penalty in log-density for a value that the prior excludes


class TransitionRow(Simplex):
    """The probabilities of the next regime after regime `k`, whose prior favours long stays."""

    def __init__(self, k: int, size: int) -> None:
        super().__init__(f"transition_{k + 1}", "regime", size)
        priors = (Prior(DIRICHLET, a=STAYS if j == k else 1.0) for j in range(size))
        vars(self)["default"] = tuple(priors)


@dataclass(frozen=True)
class Chain(Constraint):
    """A chain of `size` regimes, constrained to have one stationary distribution."""

    size: int

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The rows of the transition matrix."""
        return [TransitionRow(k, self.size) for k in range(self.size)]

    def matrix(self, params: Known) -> Floats:
        """Return the transition matrix."""
        return np.array([params[row.name] for row in self.parameters], float)

    def violation(self, values: Known) -> str | None:
        if np.isfinite(stationary(self.matrix(values))).all():
            return None
        return "Two regimes are never left, so the chain has no unique stationary distribution."

    def permuted(self, values: Known, stems: Iterable[str], order: Any) -> dict[str, Any]:
        """Return `values` with regime k taken from regime `order[k]`.

        `stems` name the parameters that differ by regime. The sampler's variables, whose names
        extend a parameter's, move with it. A value that its new regime lacks is None.
        """
        moved = dict(values)
        for stem in [*stems, "transition"]:
            for k, source in enumerate(order):
                own = f"{stem}_{k + 1}"
                for name in (x for x in values if x == own or x.startswith(f"{own}_")):
                    moved[name] = values.get(f"{stem}_{source + 1}{name.removeprefix(own)}")
        for name in (row.name for row in self.parameters if row.name in values):
            moved[name] = np.asarray(moved[name])[..., order]
        return moved

    def symmetries(self, kinds: Sequence[Any], priors: Known, stems: Sequence[str]) -> np.ndarray:
        """Return as rows the orders that preserve the regimes' `kinds` and the `priors`."""

        def preserves(order: tuple[int, ...]) -> bool:
            if any(kinds[k] != kinds[source] for k, source in enumerate(order)):
                return False
            moved = self.permuted(priors, stems, order)
            return all(tuple(moved[name]) == tuple(priors[name]) for name in priors)

        return np.array(list(filter(preserves, permutations(range(self.size)))))

    def relabelled(self, draws: xr.Dataset, stems: Sequence[str], orders: np.ndarray) -> xr.Dataset:
        """Return `draws`, each permuted by its row of `orders`, which is (chain, draw, regime)."""
        arrays = {str(name): x.values for name, x in draws.items()}
        changed = {name: x.copy() for name, x in arrays.items()}
        for order in np.unique(np.concatenate(orders), axis=0):
            chosen = (orders == order).all(axis=-1)
            for name, x in self.permuted(arrays, stems, order).items():
                changed[name][chosen] = x[chosen]
        return draws.copy(data=changed)


def ascending(levels: Floats, allowed: np.ndarray) -> np.ndarray:
    """Return the row of `allowed` that best sorts `levels`, whose last axis is the regime."""
    return allowed[(levels[..., allowed] @ np.arange(allowed.shape[1])).argmax(axis=-1)]


@np.errstate(all="ignore")
def most_favoured(labellings: Sequence[Values], log_priors: Known, priors: Known) -> Values:
    """Return the labelling of some initial values that best suits the priors and fixed values.

    `log_priors` holds each free parameter's log prior density under each labelling. A fixed
    parameter adds a penalty for its relative distance from the fixed value.
    """
    scores = np.nan_to_num(list(log_priors.values()), nan=-_FAR, neginf=-_FAR).sum(axis=0)
    for name, entries in priors.items():
        elements = np.transpose([np.ravel(values[name]) for values in labellings])
        for x, fixed in zip(elements, entries, strict=True):
            if not isinstance(fixed, Prior):
                scores = scores - _FAR * np.nan_to_num(abs(x - fixed) / (abs(x) + abs(fixed)))
    return labellings[scores.argmax()]


def own_values(values: Known, names: Names) -> dict[str, Any]:
    """Return one regime's view of `values`: its own under their plain names, and the rest."""
    return {**values, **{own: values[name] for own, name in names.items() if name in values}}


@dataclass(frozen=True)
class RegimeLimits(Limits):
    """The limits of every regime together. A shared parameter must be within those of each."""

    parts: Sequence[tuple[Limits, Names]]

    @cached_property
    def elements(self) -> list[str]:  # type: ignore[override]
        each = [[names[own] for own in limits.elements] for limits, names in self.parts]
        return list(dict.fromkeys(x for row in zip_longest(*each) for x in row if x))

    @property
    def allows_for_fixed(self) -> bool:  # type: ignore[override]
        return all(limits.allows_for_fixed for limits, _ in self.parts)

    def limits(self, element: str, known: Known) -> tuple[Any, Any]:
        pairs = [x.limits(own, own_values(known, names)) for x, own, names in self._users[element]]
        lowers, uppers = zip(*pairs, strict=True)
        return reduce(_larger, lowers), reduce(lambda a, b: -_larger(-a, -b), uppers)

    def message(self, element: str, values: Known) -> str:
        limits, own, names = self._users[element][0]
        return f"{element} is not valid. {limits.message(own, own_values(values, names))}"

    def violation(self, values: Known) -> str | None:
        for limits, names in self.parts:
            if message := limits.violation(own_values(values, names)):
                return f"{', '.join(names[own] for own in limits.elements)}: {message}"
        return None

    @cached_property
    def _users(self) -> dict[str, list[tuple[Limits, str, Names]]]:
        """The constraints on each element, with its name in each."""
        users: dict[str, list[tuple[Limits, str, Names]]] = {}
        for limits, names in self.parts:
            for own in limits.elements:
                users.setdefault(names[own], []).append((limits, own, names))
        return users


def _larger(a: Any, b: Any) -> Any:
    """Return the larger of two limits, which may be complex or PyMC variables."""
    for one, other in ((a, b), (b, a)):
        if isinstance(one, float) and math.isinf(one):
            return one if one > 0 else other
    return a + (b - a) * (np.real(b - a) > 0 if np.iscomplexobj(b - a) else b > a)

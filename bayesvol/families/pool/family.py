"""The family of a pool, which joins its members' forward steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import xarray as xr

from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.model.contract import BoundModel, Description, Family, Traits
from bayesvol.model.pooled import PooledStep
from bayesvol.params.parameters import DataShape, Parameter
from bayesvol.params.values import Values


def prefix(position: int) -> str:
    """Return the start of the names of a member's parameters and paths, in a joint draw."""
    return f"member{position}_"


def joined(draws: Sequence[Sequence[Values]]) -> list[Values]:
    """Return joint draws, each with one draw of every member, thinned to the shortest list."""
    count = min(map(len, draws))
    return [
        {
            prefix(i) + name: value
            for i, own in enumerate(draws)
            for name, value in own[k * len(own) // count].items()
        }
        for k in range(count)
    ]


def data_for(member: Family, data: Returns) -> Returns:
    """Return the pool's `data` without the realized variance, unless `member` takes it."""
    return data if "realized" in member.traits.covariates else replace(data, realized=None)


@dataclass(frozen=True, eq=False)
class PoolFamily(Family):
    """The families of a pool's members, with their names and weights."""

    names: tuple[str, ...]
    members: tuple[Family, ...]
    weights: tuple[float, ...]

    def describe(self) -> Description:
        rows = zip(self.names, self.members, self.weights, strict=True)
        lines = [f"{name}: {x.describe().title}, with weight {w:.3g}" for name, x, w in rows]
        mixture = "p(y[t] | past) = sum_k weight[k] p_k(y[t] | past)"
        return Description(f"Pool of {', '.join(self.names)}", [mixture, *lines])

    def parameters(self, shape: DataShape) -> list[Parameter]:
        return [
            replace(parameter, name=prefix(i) + parameter.name)
            for i, member in enumerate(self.members)
            for parameter in member.parameters(shape)
        ]

    @cached_property
    def traits(self) -> Traits:
        """The members' common traits. A realized variance goes only to those that take it."""
        every = [member.traits for member in self.members]
        shared = set.intersection(*(set(traits.covariates) for traits in every))
        measures = {"realized" for traits in every if "realized" in traits.covariates}
        return Traits(
            lags=max(traits.lags for traits in every),
            covariates=sorted(shared | measures),
            allows_gaps=all(traits.allows_gaps for traits in every),
            latent_paths=[prefix(i) + x for i, own in enumerate(every) for x in own.latent_paths],
            is_of_levels=any(traits.is_of_levels for traits in every),
            skips_gaps=any(x.skips_gaps for x in every)
            and all(x.skips_gaps or x.allows_gaps for x in every),
        )

    def bind(self, data: Returns) -> "BoundPool":
        return BoundPool(self, data)


class BoundPool(BoundModel[PoolFamily]):
    """A pool bound to data. Its members are fitted separately, so it has no likelihood."""

    @cached_property
    def members(self) -> list[BoundModel[Family]]:
        """Each member, bound to the data that it takes."""
        return [member.bound_to(data_for(member, self.data)) for member in self.family.members]

    def step(self, draws: Sequence[Values], at_end: bool) -> PooledStep:
        if not at_end:
            self._refuse()
        steps = []
        for i, member in enumerate(self.members):
            names = [name for name in draws[0] if name.startswith(prefix(i))]
            own = [{x.removeprefix(prefix(i)): draw[x] for x in names} for draw in draws]
            steps.append(member.step(own, at_end))
        return PooledStep.of(steps, self.family.weights, [len(draws)] * len(steps))

    def check(self) -> None:
        for member in self.members:
            member.check()

    @property
    def scored(self) -> np.ndarray:
        return np.all([member.scored for member in self.members], axis=0)

    def log_likelihood(self, params: Values) -> NoReturn:
        self._refuse()

    def residuals(self, params: Values, rng: np.random.Generator) -> NoReturn:
        self._refuse()

    def volatility(self, draws: xr.Dataset) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise SpecificationError(
            "A pool has no likelihood or parameters of its own. Use one of fit.members."
        )

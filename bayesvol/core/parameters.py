"""A model's parameters: their ranges, their priors, and their PyMC variables."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.core.priors import Bounds, Entry, Prior, Priors, Scale, support
from bayesvol.core.values import Values
from bayesvol.data.series import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.inputs import number
from bayesvol.inference.ops import Analytic, Tensor
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.polynomials import from_partial, to_partial

REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
CORRELATION: Bounds = (-1.0, 1.0)


TO_PRIOR: dict[Scale, Callable[[Any], Any]] = {
    None: lambda x: x,
    "unit": lambda x: (x + 1) / 2,
    "square": lambda x: x * x,
    "excess": lambda x: x - 2,
    "centred": lambda x: x,  # the regressors' part is added where the coefficients are known
}
FROM_PRIOR: dict[Scale, Callable[[Any], Any]] = {
    None: lambda x: x,
    "unit": lambda x: 2 * x - 1,
    "square": pt.sqrt,
    "excess": lambda x: x + 2,
    "centred": lambda x: x,
}


class Guess(NamedTuple):
    """Rough values of the parameters, and rough standard errors of those in the data's unit."""

    values: Values
    errors: Values


@dataclass(frozen=True)
class Scaled:
    """A default prior that follows the data: its description, and how to make it."""

    text: str
    make: Callable[[Returns], Sequence[Prior]]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Parameter:
    """A scalar, or a vector of `size` values along the dimension `dim`."""

    name: str
    bounds: Bounds
    default: Prior | tuple[Prior, ...] | Scaled
    dim: str | None = None
    size: int = 1
    closed: bool = False  # whether a given value may equal the lower bound

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.dim is None else (self.size,)

    @property
    def note(self) -> str:
        """What to add to the description of a prior."""
        return ""

    def given(self, priors: Priors) -> tuple[Entry, ...] | None:
        """The user's prior for each element, checked against the parameter's range."""
        if self.name not in priors:
            return None
        value = priors[self.name]
        entries = tuple(value) if isinstance(value, Sequence) else (value,) * self.size
        if len(entries) != self.size:
            raise SpecificationError(
                f"{self.name} has {self.size} element(s), but its list has {len(entries)} priors."
            )
        for entry in entries:
            if isinstance(entry, Prior):
                self._range(entry)
        self._check_range([entry for entry in entries if not isinstance(entry, Prior)])
        return entries

    def entries(self, priors: Priors, returns: Returns) -> tuple[Entry, ...]:
        """The prior in force for each element."""
        if (given := self.given(priors)) is not None:
            return given
        if isinstance(self.default, Scaled):
            return tuple(self.default.make(returns))
        return self.default if isinstance(self.default, tuple) else (self.default,) * self.size

    def value(self, params: Mapping[str, Any], priors: Priors) -> Floats:
        """The value in a user's `params`, or else the pinned one. An absent constant is 0."""
        pins = self.given(priors)
        if self.name == "const" and self.name not in params and pins is None:
            return np.zeros(())
        if self.name not in params and (not pins or any(isinstance(pin, Prior) for pin in pins)):
            raise SpecificationError(f"params has no value for {self.name}.")
        given = params.get(self.name, pins)
        try:
            values = np.broadcast_to(np.ravel(np.asarray(given, dtype=float)), self.size)
        except (TypeError, ValueError):
            raise SpecificationError(
                f"{self.name}={given!r} is not valid: it takes {self.size} number(s)."
            ) from None
        self._check_range(list(values))
        return values.reshape(self.shape).copy()

    def variable(self, priors: Priors, returns: Returns) -> Tensor:
        """Add the parameter to the PyMC model in context."""
        return self._named(self._draw(self.name, priors, returns))

    def variable_less(self, priors: Priors, returns: Returns, shift: Tensor) -> Tensor:
        """Add the parameter, whose prior lies on its sum with `shift`."""
        return self._named(self._draw(self.name, priors, returns) - shift)

    def pins(self, priors: Priors) -> Floats:
        """The pinned value of each element; NaN if it is free."""
        entries = self.given(priors) or [None] * self.size
        return np.array([entry if isinstance(entry, float) else np.nan for entry in entries])

    def element(self, i: int, priors: Priors, returns: Returns, lower: Any, upper: Any) -> Tensor:
        """Add element `i` alone, between limits that may depend on earlier variables.

        Its density is not renormalised, so the joint prior is the original one cut to the limits.
        """
        prior = self.entries(priors, returns)[i]
        if not isinstance(prior, Prior):
            return number(prior)
        ends = [TO_PRIOR[prior.on](limit) for limit in (lower, upper)]
        ends = [
            _tighter(*pair)
            for pair in zip(ends, self._range(prior), (pt.maximum, pt.minimum), strict=True)
        ]
        return FROM_PRIOR[prior.on](_between(_name(self.name, prior, i + 1), prior, *ends))

    def joined(self, elements: Sequence[Tensor]) -> Tensor:
        """The parameter, from the results of `element`."""
        return self._named(pt.stack(elements) if self.shape else elements[0])

    def start(self, model: pm.Model, priors: Priors, returns: Returns, guess: Floats) -> Values:
        """`guess` as values of the free PyMC variables, moved inside each prior's range."""
        values, flat = {}, np.broadcast_to(guess, self.size)
        for name, group, at in self._groups_in(model, self.entries(priors, returns)):
            lower, upper = self._range(group[0])
            x = TO_PRIOR[group[0].on](flat[at])
            margin = 1e-3 * (upper - lower) if math.isfinite(upper - lower) else 0.1
            inside = (x > lower) & (x < upper)
            values[name] = np.where(inside, x, np.clip(x, lower + margin, upper - margin))
        return values

    def as_sampled(
        self, model: pm.Model, priors: Priors, returns: Returns, draws: Floats
    ) -> Values:
        """The free PyMC variables at `draws` of the parameter, which are (chain, draw, ...)."""
        groups = self._groups_in(model, self.entries(priors, returns))
        elements = np.atleast_3d(draws)
        return {name: TO_PRIOR[group[0].on](elements[..., at]) for name, group, at in groups}

    def scales(self, priors: Priors, returns: Returns, errors: Floats) -> Values:
        """Rough standard `errors` by free PyMC variable, for those sampled on their own scale."""
        groups = self._groups(self.name, self.entries(priors, returns))
        flat = np.broadcast_to(errors, self.size)
        return {name: flat[at] for name, group, at in groups if self._range(group[0]) == REAL}

    def describe(self, priors: Priors) -> str:
        """The prior in words."""
        entries = self.given(priors) or np.atleast_1d(np.array(self.default, object))
        texts = [f"pinned at {e:g}" if isinstance(e, float) else f"{e}{self.note}" for e in entries]
        return f"{self.name} ~ {'; '.join(texts if len(set(texts)) > 1 else texts[:1])}"

    @property
    def _stem(self) -> str:
        """What the free PyMC variables are named after."""
        return self.name

    def _named(self, value: Tensor) -> Tensor:
        if value.name == self.name:
            return value
        return pm.Deterministic(self.name, value, dims=self.dim)

    def _draw(self, stem: str, priors: Priors, returns: Returns) -> Tensor:
        entries = self.entries(priors, returns)
        if not any(isinstance(entry, Prior) for entry in entries):
            return number(np.reshape(np.array(entries), self.shape))
        elements = [None if isinstance(entry, Prior) else number(entry) for entry in entries]
        for name, group, at in self._groups(stem, entries):
            value = FROM_PRIOR[group[0].on](self._free(name, group, np.shape(at)))
            if np.shape(at) == self.shape:
                return value
            elements[int(at)] = value
        return pt.stack(elements)

    def _groups_in(
        self, model: pm.Model, entries: Sequence[Entry]
    ) -> list[tuple[str, list[Prior], Any]]:
        """`_groups`, as the family added them to `model`: together, or element by element."""
        groups = self._groups(self._stem, entries)
        if groups and groups[0][0] not in [variable.name for variable in model.free_RVs]:
            return self._groups(self._stem, entries, apart=True)
        return groups

    def _groups(
        self, stem: str, entries: Sequence[Entry], apart: bool = False
    ) -> list[tuple[str, list[Prior], Any]]:
        """The free variables: one vector if the priors differ only in their arguments."""
        free = {i: entry for i, entry in enumerate(entries) if isinstance(entry, Prior)}
        kinds = {
            (p.distribution, p.on, *p.arguments, self._range(p), support(p)) for p in free.values()
        }
        if len(free) == self.size and len(kinds) == 1 and not apart:
            return [
                (
                    _name(stem, free[0]),
                    list(free.values()),
                    np.arange(self.size).reshape(self.shape),
                )
            ]
        return [(_name(stem, prior, i + 1), [prior], np.array(i)) for i, prior in free.items()]

    def _free(self, name: str, group: list[Prior], shape: tuple[int, ...]) -> Tensor:
        prior, (lower, upper) = group[0], self._range(group[0])
        arguments = {
            key: number(np.reshape([p.arguments[key] for p in group], shape))
            for key in sorted(prior.arguments)
        }
        options = {"shape": shape, "dims": self.dim} if shape else {}
        family = getattr(pm, prior.distribution)
        if (lower, upper) == support(prior):
            return family(name, **arguments, **options)
        if not prior.distribution.endswith("Flat"):
            cut = [number(bound) if math.isfinite(bound) else None for bound in (lower, upper)]
            return pm.Truncated(name, family.dist(**arguments), *cut, **options)
        if math.isfinite(upper):
            return pm.Uniform(name, number(lower), number(upper), **options)
        return pm.HalfFlat(name, **options)

    def _range(self, prior: Prior) -> Bounds:
        """Where the prior's own variable may lie."""
        if prior.on == "square" and self.bounds[0] < 0:
            raise SpecificationError(f"{self.name} can be negative, so on='square' does not apply.")
        if prior.on == "centred" and self.name != "const":
            raise SpecificationError(f"on='centred' applies to const, and not to {self.name}.")
        ends = [TO_PRIOR[prior.on](bound) for bound in self.bounds]
        lower, upper = max(ends[0], support(prior)[0]), min(ends[1], support(prior)[1])
        if lower >= upper:
            raise SpecificationError(f"{prior!r} gives no weight to {self._span()}.")
        if prior.distribution.endswith("Flat") and upper == math.inf and -math.inf < lower != 0:
            raise SpecificationError(
                f"For a flat prior on {self._span()}, use Prior('HalfFlat', on='excess')."
            )
        return lower, upper

    def _check_range(self, values: Sequence[float]) -> None:
        for value in values:
            if not (
                self.bounds[0] < value < self.bounds[1]
                or (self.closed and value == self.bounds[0] == 0)
            ):
                raise SpecificationError(f"{self.name}={value} is not valid: {self._span()}.")

    def _span(self) -> str:
        return f"{self.bounds[0]:g} < {self.name} < {self.bounds[1]:g}"


@dataclass(frozen=True)
class Polynomial(Parameter):
    """The coefficients of a stationary (`sign` 1) or invertible (`sign` -1) lag polynomial.

    Priors lie on its partial autocorrelations, which for one lag are the coefficient itself.
    Pins are coefficients.
    """

    sign: int = 1

    @classmethod
    def of(cls, name: str, order: int, sign: int, first: Prior, later: Prior) -> list[Parameter]:
        """The parameter, unless `order` is zero. `first` and `later` are default priors."""
        default, dim = (first, *[later] * (order - 1)), f"{name}_lag" if order > 1 else None
        return [cls(name, CORRELATION, default, dim, order, sign=sign)] if order else []

    def given(self, priors: Priors) -> tuple[Entry, ...] | None:
        entries = super().given(priors)
        pinned = [not isinstance(entry, Prior) for entry in entries or ()]
        if any(pinned[:-1]) and not all(pinned):
            raise SpecificationError(
                f"Pin every lag of {self.name}, or only its last: the other priors lie on partial "
                "autocorrelations, which do not leave an earlier coefficient fixed."
            )
        return entries

    def variable(self, priors: Priors, returns: Returns) -> Tensor:
        if self.size == 1 or not any(isinstance(e, Prior) for e in self.entries(priors, returns)):
            return super().variable(priors, returns)
        partial = self._draw(self._stem, priors, returns)
        return self._named(Analytic(from_partial, [1], self.sign)(partial))

    def start(self, model: pm.Model, priors: Priors, returns: Returns, guess: Floats) -> Values:
        padded = np.concatenate([np.ravel(guess), np.zeros(self.size)])[: self.size]
        return super().start(model, priors, returns, np.nan_to_num(to_partial(padded, self.sign)))

    def as_sampled(
        self, model: pm.Model, priors: Priors, returns: Returns, draws: Floats
    ) -> Values:
        if self.size > 1:
            draws = np.apply_along_axis(to_partial, -1, draws, self.sign)
        return super().as_sampled(model, priors, returns, draws)

    @property
    def note(self) -> str:
        return ", of the partial autocorrelation" * (self.size > 1)

    @property
    def _stem(self) -> str:
        return self.name if self.size == 1 else f"{self.name}_partial"

    def _check_range(self, values: Sequence[float]) -> None:
        if self.size == 1 or len(values) < self.size:
            super()._check_range(values)
        elif not (np.abs(to_partial(np.array(values), self.sign)) < 1).all():
            kind = "stationary" if self.sign == 1 else "invertible"
            raise SpecificationError(f"{self.name}={np.array(values).tolist()} is not {kind}.")


def _name(stem: str, prior: Prior, *suffix: int) -> str:
    return "_".join(map(str, [stem, *suffix, *filter(None, [prior.on])]))


def _tighter(limit: Any, bound: float, choose: Callable[[Any, Any], Tensor]) -> Tensor | None:
    """The tighter of two limits; None if both are infinite."""
    if isinstance(limit, float):
        limit = number(limit) if math.isfinite(limit) else None
    if not math.isfinite(bound):
        return limit
    return number(bound) if limit is None else choose(limit, number(bound))


def _between(name: str, prior: Prior, lower: Tensor | None, upper: Tensor | None) -> Tensor:
    """A variable with the prior's density, unnormalised, between two limits."""
    given = [limit is not None for limit in (lower, upper)]
    arguments = {key: number(value) for key, value in sorted(prior.arguments.items())}

    def uncut(*inputs: Tensor) -> Tensor:
        """The inputs are the two limits, and then the prior's arguments."""
        values = dict(zip(arguments, inputs[2:], strict=False))
        return getattr(pm, prior.distribution).dist(**values)

    def limits(*inputs: Tensor) -> list[Tensor | None]:
        return [limit if known else None for limit, known in zip(inputs, given, strict=False)]

    def draw(*inputs: Tensor) -> Tensor:
        if prior.distribution.endswith("Flat"):
            return pm.Uniform.dist(*inputs[:2]) if all(given) else pm.Flat.dist()
        return pm.Truncated.dist(uncut(*inputs), *limits(*inputs))

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        inside = (inputs[0] < value) & (value < inputs[1])
        return pt.switch(inside, pm.logp(uncut(*inputs), value), -np.inf)

    transform = pm.distributions.transforms.Interval(bounds_fn=lambda _, *inputs: limits(*inputs))
    return pm.CustomDist(
        name,
        *(
            pt.as_tensor(x if x is not None else far, dtype="float64")
            for x, far in zip((lower, upper), REAL, strict=True)
        ),
        *arguments.values(),
        dist=draw,
        logp=logp,
        support_point=lambda rv, size, *inputs: transform.backward(pt.zeros(()), size, *inputs),
        default_transform=transform,
    )


def is_unbounded(model: pm.Model, name: str) -> bool:
    """Whether the parameter is free and sampled as it stands: not pinned, and not transformed."""
    variable = model.named_vars.get(name)
    return variable in model.free_RVs and model.rvs_to_transforms[variable] is None


def degrees_of_freedom(errors: str) -> list[Parameter]:
    """The parameter `nu`, if `errors` has one."""
    if errors == "t":
        return [Parameter("nu", (2.0, math.inf), Prior("Gamma", alpha=2, beta=0.1, on="excess"))]
    if errors == "t-scale":
        return [Parameter("nu", POSITIVE, Prior("Gamma", alpha=2, beta=0.1))]
    return []

"""The representation of a parameter by variables of a PyMC model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Analytic, Tensor
from bayesvol.backend.jit import Floats
from bayesvol.inference.graphs.distributions import prior_range, support
from bayesvol.inference.graphs.inputs import number, shape_along
from bayesvol.kernels.polynomials import from_partial, to_partial
from bayesvol.params.parameters import REAL, Parameter
from bayesvol.params.priors import DIRICHLET, FROM_PRIOR, TO_PRIOR, Entry, Prior
from bayesvol.params.values import Values


class _Group(NamedTuple):
    """One free PyMC variable: its name, its first element's prior, and its elements' positions.

    The priors of any other elements differ only in their arguments.
    """

    name: str
    prior: Prior
    places: np.ndarray


class Variable:
    """A parameter with its priors, whose methods act on the open PyMC model.

    The priors of a higher-order lag polynomial are on its partial autocorrelations, so those are
    sampled.
    """

    def __init__(self, parameter: Parameter, entries: Sequence[Entry]) -> None:
        self.parameter = parameter
        self.name = parameter.name
        self._entries = entries
        self._is_free = any(isinstance(entry, Prior) for entry in self._entries)
        self._sign = parameter.sign_of_partials if self._is_free else 0
        self._stem = f"{self.name}_partial" if self._sign else self.name

    @property
    def fixed_values(self) -> Floats:
        """The fixed value of each element; NaN if it is free."""
        return np.array([np.nan if isinstance(x, Prior) else x for x in self._entries])

    def add(self) -> Tensor:
        """Add the parameter to the model."""
        if self._sign:
            return self.add_as(Analytic(from_partial, [1], self._sign))
        return self._named(self._drawn())

    @property
    def is_standard(self) -> bool:
        """Whether the prior is on the value that the parameter would have at unit variance."""
        return any(isinstance(x, Prior) and x.on == "standard" for x in self._entries)

    @property
    def is_centred(self) -> bool:
        """Whether the prior is on the constant evaluated at the regressors' means."""
        return any(isinstance(x, Prior) and x.on == "centred" for x in self._entries)

    def add_as(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """Add the parameter as `function` of the variable that carries its prior."""
        return self._named(function(self._drawn()))

    def add_element(self, i: int, lower: Any, upper: Any) -> Tensor:
        """Add element `i` alone, between limits that may depend on earlier variables.

        Its density is not renormalised, so the joint prior is the original one truncated to the
        limits.
        """
        prior = self._entries[i]
        if not isinstance(prior, Prior):
            return self._number(self.fixed_values[i])
        least, most = prior_range(self.parameter, prior)
        lower = _tighter(TO_PRIOR[prior.on](lower), least, pt.maximum)
        upper = _tighter(TO_PRIOR[prior.on](upper), most, pt.minimum)
        name = _name(self.name, prior, i + 1)
        arguments = self._arguments(np.array(i))
        options = self._shape_options(())
        return FROM_PRIOR[prior.on](_between(name, prior, arguments, lower, upper, **options))

    def joined(self, elements: Sequence[Tensor]) -> Tensor:
        """Return the parameter, assembled from the results of `add_element`."""
        return self._named(pt.stack(elements) if self.parameter.shape else elements[0])

    def start(self, model: pm.Model, guess: Floats) -> Values:
        """Return `guess` as values of the free variables, moved inside each prior's range."""
        size = self.parameter.size
        if self._sign:
            padded = np.concatenate([np.ravel(guess), np.zeros(size)])[:size]
            guess = np.nan_to_num(to_partial(padded, self._sign))
        values = {}
        flat = np.broadcast_to(np.ravel(guess), size)
        for name, prior, places in self._groups_in(model):
            lower, upper = prior_range(self.parameter, prior)
            x = TO_PRIOR[prior.on](flat[places])
            margin = 1e-3 * (upper - lower) if math.isfinite(upper - lower) else 0.1
            inside = (x > lower) & (x < upper)
            values[name] = np.where(inside, x, np.clip(x, lower + margin, upper - margin))
            if prior.distribution == DIRICHLET:
                values[name] /= values[name].sum()
        return values

    def as_sampled(self, model: pm.Model, draws: Floats) -> Values:
        """Return `draws` of the parameter as draws of its free variables: (chain, draw, ...)."""
        if self._sign:
            draws = np.apply_along_axis(to_partial, -1, draws, self._sign)
        elements = np.atleast_3d(draws)
        return {
            name: TO_PRIOR[prior.on](elements[..., places])
            for name, prior, places in self._groups_in(model)
        }

    def scales(self, errors: Floats) -> Values:
        """Return the approximate standard `errors` of the free variables that are unbounded."""
        flat = np.broadcast_to(np.ravel(errors), self.parameter.size)
        return {
            name: flat[places].ravel()
            for name, prior, places in self._groups()
            if prior_range(self.parameter, prior) == REAL
        }

    def _named(self, value: Tensor) -> Tensor:
        if value.name == pm.modelcontext(None).name_for(self.name):
            return value
        return pm.Deterministic(self.name, value, dims=self._dims(self.parameter.shape) or None)

    def _drawn(self) -> Tensor:
        if not self._is_free:
            return self._number(self.fixed_values.reshape(self.parameter.shape))
        elements = [None if np.isnan(fixed) else self._number(fixed) for fixed in self.fixed_values]
        for group in self._groups():
            value = FROM_PRIOR[group.prior.on](self._free(group))
            if group.places.shape == self.parameter.shape:
                return value
            elements[int(group.places)] = value
        vector = pt.stack(elements)
        return vector.reshape(self.parameter.shape) if len(self.parameter.shape) > 1 else vector

    def _groups_in(self, model: pm.Model) -> list[_Group]:
        """Return the groups as the family added them to `model`: jointly or element by element."""
        groups = self._groups()
        if groups and groups[0].name not in [variable.name for variable in model.free_RVs]:
            return self._groups(apart=True)
        return groups

    def _groups(self, apart: bool = False) -> list[_Group]:
        """Return the free variables: one vector if the priors differ only in their arguments."""
        parameter = self.parameter
        free = {i: entry for i, entry in enumerate(self._entries) if isinstance(entry, Prior)}
        kinds = {_kind(parameter, prior) for prior in free.values()}
        if len(free) == parameter.size and len(kinds) == 1 and not apart:
            places = np.arange(parameter.size).reshape(parameter.shape)
            return [_Group(_name(self._stem, free[0]), free[0], places)]
        return [_Group(_name(self._stem, p, i + 1), p, np.array(i)) for i, p in free.items()]

    def _free(self, group: _Group) -> Tensor:
        name, prior, places = group
        lower, upper = prior_range(self.parameter, prior)
        arguments = self._arguments(places)
        options = self._shape_options(places.shape)
        family = getattr(pm, prior.distribution)
        if (lower, upper) == support(prior):
            return family(name, **arguments, **options)
        if not prior.distribution.endswith("Flat"):
            truncation = [number(end) if math.isfinite(end) else None for end in (lower, upper)]
            return pm.Truncated(name, family.dist(**arguments), *truncation, **options)
        if math.isfinite(upper):
            return pm.Uniform(name, number(lower), number(upper), **options)
        return pm.HalfFlat(name, **options)

    def _arguments(self, places: np.ndarray) -> dict[str, Tensor]:
        """Return the arguments of the priors of the elements at `places`."""
        dims = self._dims(places.shape)
        return {key: number(x, dims) for key, x in self._argument_values(places).items()}

    def _argument_values(self, places: np.ndarray) -> Values:
        priors: list[Any] = [self._entries[i] for i in places.flat]
        return {
            key: np.reshape([prior.arguments[key] for prior in priors], places.shape)
            for key in sorted(priors[0].arguments)
        }

    def _number(self, value: Floats) -> Tensor:
        """Return the fixed value of one element, or of the whole parameter."""
        return number(value, self._dims(value.shape))

    def _dims(self, shape: tuple[int, ...]) -> tuple[str, ...]:
        """Return the dimensions of a variable that holds one element, or the whole parameter."""
        return self.parameter.dims if shape else ()

    def _shape_options(self, shape: tuple[int, ...]) -> dict[str, Any]:
        dims = self._dims(shape)
        return {"shape": shape_along(dims, shape), "dims": dims} if dims else {}


class Stacked(Variable):
    """One parameter of each series, sampled as one variable whose last dimension is `series`.

    The graph then has the same operations for any number of series. The members must be `alike`.
    Values that are passed in have the series first.
    """

    def __init__(self, members: Sequence[Variable]) -> None:
        vars(self).update(vars(members[0]))
        self._members = members

    @staticmethod
    def alike(members: Sequence[Variable]) -> bool:
        """Return whether the members differ in nothing but the arguments of their priors."""
        parameter = members[0].parameter
        kinds = {
            tuple(_kind(parameter, x) if isinstance(x, Prior) else x for x in member._entries)
            for member in members
        }
        return len(kinds) == 1

    def start(self, model: pm.Model, guess: Floats) -> Values:
        pairs = zip(self._members, guess, strict=True)
        return _stacked([member.start(model, row) for member, row in pairs])

    def scales(self, errors: Floats) -> Values:
        pairs = zip(self._members, errors, strict=True)
        stacked = _stacked([member.scales(row) for member, row in pairs])
        return {name: values.ravel() for name, values in stacked.items()}

    def _argument_values(self, places: np.ndarray) -> Values:
        return _stacked([member._argument_values(places) for member in self._members])

    def _number(self, value: Floats) -> Tensor:
        return number(np.stack([value] * len(self._members), axis=-1), self._dims(value.shape))

    def _dims(self, shape: tuple[int, ...]) -> tuple[str, ...]:
        return *super()._dims(shape), "series"

    def _shape_options(self, shape: tuple[int, ...]) -> dict[str, Any]:
        dims = self._dims(shape)
        return {"shape": shape_along(dims, (*shape, len(self._members))), "dims": dims}


def _stacked(each: Sequence[Values]) -> Values:
    return {name: np.stack([values[name] for values in each], axis=-1) for name in each[0]}


def _kind(parameter: Parameter, prior: Prior) -> tuple[Any, ...]:
    """Return a value that is equal for priors that one PyMC variable can hold."""
    ranges = prior_range(parameter, prior), support(prior)
    return prior.distribution, prior.on, *prior.arguments, *ranges


def _name(stem: str, prior: Prior, *suffix: int) -> str:
    return "_".join(map(str, [stem, *suffix, *filter(None, [prior.on])]))


def _tighter(limit: Any, bound: float, choose: Callable[[Any, Any], Tensor]) -> Tensor | None:
    """Return the tighter of two limits, or None if both are infinite."""
    if isinstance(limit, float):
        limit = number(limit) if math.isfinite(limit) else None
    if not math.isfinite(bound):
        return limit
    return number(bound) if limit is None else choose(limit, number(bound))


def _between(
    name: str,
    prior: Prior,
    arguments: dict[str, Tensor],
    lower: Tensor | None,
    upper: Tensor | None,
    **options: Any,
) -> Tensor:
    """Add a variable with the prior's density, truncated to the limits but not renormalised."""
    has_limit = [limit is not None for limit in (lower, upper)]

    def untruncated(*inputs: Tensor) -> Tensor:
        """Return the untruncated prior. The inputs are the two limits and then its arguments."""
        values = dict(zip(arguments, inputs[2:], strict=False))
        return getattr(pm, prior.distribution).dist(**values)

    def limits(*inputs: Tensor) -> list[Tensor | None]:
        return [limit if known else None for limit, known in zip(inputs, has_limit, strict=False)]

    def draw(*inputs: Tensor) -> Tensor:
        if prior.distribution.endswith("Flat"):
            return pm.Uniform.dist(*inputs[:2]) if all(has_limit) else pm.Flat.dist()
        return pm.Truncated.dist(untruncated(*inputs), *limits(*inputs))

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        inside = (inputs[0] < value) & (value < inputs[1])
        return pt.switch(inside, pm.logp(untruncated(*inputs), value), -np.inf)

    transform = pm.distributions.transforms.Interval(bounds_fn=lambda _, *inputs: limits(*inputs))
    ends = [
        pt.as_tensor(x if x is not None else infinity, dtype="float64")
        for x, infinity in zip((lower, upper), REAL, strict=True)
    ]
    if "shape" in options:
        ends = [pt.broadcast_to(end, options["shape"]) for end in ends]
    return pm.CustomDist(
        name,
        *ends,
        *arguments.values(),
        dist=draw,
        logp=logp,
        support_point=lambda rv, size, *inputs: transform.backward(pt.zeros(()), size, *inputs),
        default_transform=transform,
        **options,
    )


def transform_name(model: pm.Model, variable: Tensor | None) -> str | None:
    """Return the name of the transform under which `variable` is sampled, if it has one."""
    return getattr(model.rvs_to_transforms.get(variable), "name", None)


def is_unbounded(model: pm.Model, name: str) -> bool:
    """Return whether the parameter is sampled directly: neither fixed nor transformed."""
    variable = model.named_vars.get(name)
    return variable in model.free_RVs and model.rvs_to_transforms[variable] is None

"""The user-facing model: an immutable set of options that can be shown, compared and saved."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any, cast

from bayesvol import registry
from bayesvol.data.frames import SeriesLike
from bayesvol.display.display import Display
from bayesvol.exceptions import SpecificationError
from bayesvol.model.contract import Family, options_of, reduced
from bayesvol.params.priors import encode


@dataclass(frozen=True, eq=False, repr=False)
class Specification(registry.Registrable, ABC):
    """A facade over a `Family`. It holds no data, and its fields are its options."""

    @cached_property
    def family(self) -> Family:
        """The definition behind this model, which `bv.extend` describes."""
        return self._make_family()

    @property
    def title(self) -> str:
        """The model's short name."""
        return self.family.describe().title

    def equations(self) -> list[str]:
        """Return the model in plain text, with a line for each equation."""
        return list(self.family.describe().equations)

    def estimate(self, y: SeriesLike, *, x: SeriesLike = None) -> Any:
        """Fit the model by maximum likelihood, as the functions of `bv.classical` do."""
        raise SpecificationError(f"{self.title} has no classical fit. Use its method fit.")

    @abstractmethod
    def _make_family(self) -> Family:
        """Check the options, and return the family that they describe."""

    @property
    def _recorded(self) -> tuple[str, dict[str, Any]]:
        """The name and the options under which the model is saved."""
        return type(self).__name__, options_of(self)

    @property
    def _own_parts(self) -> list[type]:
        """The classes among the model's options. Built-in components are held by name instead."""
        options = list(options_of(self).values())
        options += [x for option in options if isinstance(option, Mapping) for x in option.values()]
        options += [x for option in options if isinstance(option, tuple) for x in option]
        inner = [part for x in options if isinstance(x, Specification) for part in x._own_parts]
        inner += [type(x) for x in options if isinstance(x, Family)]
        return [*inner, *(value for value in options if isinstance(value, type))]

    @property
    def _key(self) -> str:
        return json.dumps(record_of(self) | {"source": ""}, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Specification):
            return False
        return (self._key, self._own_parts) == (other._key, other._own_parts)

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)

    def __repr__(self) -> str:
        return "\n".join([self.title, *(f"  {line}" for line in self.equations())])

    def _repr_html_(self) -> str:
        return self._display().as_html()

    def _display(self) -> Display:
        return Display(self.title, equations=self.equations())


def record_of(model: Specification) -> dict[str, Any]:
    """Return the model as plain data, laid out like a catalogue file."""
    name, raw_options = model._recorded
    options = {option: _plain(value) for option, value in raw_options.items()}
    priors = encode(options.pop("priors", {}))
    source = options.pop("source", "")
    return {"family": name, "options": options, "priors": priors, "source": source}


def identity_of(model: Specification) -> str | None:
    """Return a string that identifies the model in any process.

    It is None if the model includes user code, because its options then do not identify it.
    """
    classes = *type(model).__mro__, *type(model.family).__mro__
    members = [member for kind in classes for member in vars(kind).values()]
    functions = [member.fget if isinstance(member, property) else member for member in members]
    code = [type(model), *model._own_parts, *filter(_is_explicit_method, functions)]
    return model._key if all(map(registry.is_built_in, code)) else None


def _plain(option: Any) -> Any:
    if isinstance(option, Specification):
        return record_of(option)
    if isinstance(option, Mapping):
        return {name: _plain(value) for name, value in option.items()}
    if isinstance(option, tuple):
        return tuple(map(_plain, option))
    return cast(Any, option).registered_name() if isinstance(option, type) else option


def _is_explicit_method(member: object) -> bool:
    """Return whether `member` is a function that `dataclass` cannot have generated."""
    return isinstance(member, FunctionType) and not member.__name__.startswith(("__", "_replace"))

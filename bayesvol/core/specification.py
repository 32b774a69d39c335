"""A model as a value: how it is checked, shown, compared and written down."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

from bayesvol.core.parameters import Parameter
from bayesvol.core.priors import Priors, decode, encode, frozen
from bayesvol.exceptions import SpecificationError

FAMILIES: dict[str, type[Any]] = {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Specification(ABC):
    """An immutable specification that holds no data.

    Attributes
    ----------
    priors
        By parameter name: a `Prior`, a number that pins it, or a list of these.
    source
        The citation of a published model.
    """

    priors: Priors = field(default_factory=dict)
    source: str = ""

    def __init_subclass__(cls) -> None:
        if "_title" in vars(cls):
            # A user's class that is defined again takes its own place, but never that of ours.
            earlier = FAMILIES.get(cls.__name__)
            if earlier is None or not earlier.__module__.startswith("bayesvol."):
                FAMILIES[cls.__name__] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", frozen(self.priors))
        self._refuse_unknown(self.priors, "priors", self._declared())
        for parameter in self._declared():
            parameter.given(self.priors)

    @property
    @abstractmethod
    def _title(self) -> str:
        """A short name."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The model in plain text, a line for each equation."""

    @abstractmethod
    def _parameters(self, regressors: int = 0) -> list[Parameter]:
        """The parameters, in the order of the summary."""

    def _declared(self) -> list[Parameter]:
        """The parameters, as far as they are known without data."""
        coef = self.priors.get("coef", ())
        return self._parameters(len(coef) if isinstance(coef, tuple) else 1)

    def _refuse_unknown(
        self, given: Mapping[str, Any], argument: str, parameters: list[Parameter]
    ) -> None:
        known = [p.name for p in parameters]
        for name in given.keys() - set(known):
            raise SpecificationError(
                f"{argument} names {name!r}, but {self._title} has only {', '.join(known)}."
            )

    def _describe(self, resolved: Mapping[str, Sequence[Any]] | None = None) -> dict[str, Any]:
        """Plain data, laid out like a catalogue file, with the priors of a fit if given."""
        options = {f.name: getattr(self, f.name) for f in fields(self)}
        priors, source = encode(options.pop("priors")), options.pop("source")
        record = {"family": type(self).__name__, "options": options, "priors": priors}
        return (
            record | {"source": source} | ({"fitted_priors": encode(resolved)} if resolved else {})
        )

    @property
    def _key(self) -> str:
        return json.dumps(self._describe() | {"source": ""}, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self._describe(), type(self))  # naming the class imports its module

    def __repr__(self) -> str:
        body = [*self._equations(), "", *(p.describe(self.priors) for p in self._declared())]
        lines = [self._title, *(f"  {line}".rstrip() for line in body), self.source]
        return "\n".join(lines).rstrip()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def restore(record: Mapping[str, Any], family: type[Any] | None = None) -> Any:
    """The model that a saved fit or a catalogue file describes."""
    family = family or FAMILIES.get(record.get("family", ""))
    if family is None:
        raise SpecificationError(
            f"The model family {record.get('family')!r} is not one of {', '.join(FAMILIES)}."
        )
    priors = decode(record.get("priors", {}))
    return family(**record.get("options", {}), priors=priors, source=record.get("source", ""))

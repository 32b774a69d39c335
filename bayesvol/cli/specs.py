"""Parsing of model specifications written as NAME or NAME:option=value,option=value."""

import inspect
from functools import partial
from typing import Any

import bayesvol as bv
from bayesvol.options import nearest
from bayesvol.results.writing import expanded

_NOT_OPTIONS = ("y", "x", "variance_x", "priors", "source")


def presets() -> dict[str, Any]:
    """Return the registered models, keyed by their command-line names."""
    from bayesvol.library import presets  # noqa: F401  (importing a family registers it)
    from bayesvol.registry import PRESETS

    return PRESETS


def parse(spec: str, series: int, without: str = "") -> Any:
    """Return the model, or the classical function with its options, for that many `series`.

    The option named by `without` is left at its default.
    """
    name, _, written = spec.partition(":")
    known = {key.lower(): row for key, row in presets().items()}
    if name.lower() not in known:
        if not expanded(spec).is_file() and spec.lower() not in bv.catalogue():
            guess = nearest(name, [*presets(), *bv.catalogue()])
            raise bv.SpecificationError(
                f"There is no model or file {spec!r}.{guess} Run: bayesvol models"
            )
        return bv.catalogue(spec)
    _, make, options = known[name.lower()]
    makes_model = isinstance(make, type) or inspect.ismethod(make)
    arguments = inspect.signature(make).parameters
    allowed = [key for key in arguments if key not in _NOT_OPTIONS]
    if not makes_model and "realized" in allowed:  # a function takes it as data
        allowed.remove("realized")
    if "priors" in arguments:  # by name, as in priors=daily
        allowed.append("priors")
    options = {key: value for key, value in options.items() if key != without}
    if "series" in allowed and series > 2:
        options["series"] = series
    for item in filter(None, written.split(",")):
        key, equals, text = map(str.strip, item.partition("="))
        if key not in allowed or not equals:
            raise bv.SpecificationError(
                f"{item!r} is not option=value for {name}. Its options are {', '.join(allowed)}."
                + ("" if key in allowed else nearest(key, allowed))
            )
        if key in ("margins", "filter"):  # the model's error distribution replaces their own
            options[key] = parse(text, 1, without="errors")
        elif _is_list(arguments[key], text):
            options[key] = [_value(part) for part in text.split("+") if part]
        else:
            options[key] = _value(text)
    return make(**options) if makes_model else partial(make, **options)


def _is_list(argument: inspect.Parameter, text: str) -> bool:
    """Return whether the option is always a list, or may be one and is written with a plus sign."""
    may_be_list = "Sequence" in str(argument.annotation)
    return isinstance(argument.default, tuple) or (may_be_list and "+" in text)


def _value(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)

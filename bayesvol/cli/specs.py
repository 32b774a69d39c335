"""Models written as NAME or NAME:option=value,option=value."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any

import bayesvol as bv

# name: (what it is, the public name that makes it, its options)
BUILT_IN: dict[str, tuple[str, str, dict[str, Any]]] = {
    "sv": ("Stochastic volatility", "SV", {}),
    "sv-t": ("SV with t errors", "SV", {"errors": "t"}),
    "sv-leverage": ("SV with leverage", "SV", {"leverage": True}),
    "garch": ("GARCH(1,1)", "GARCH", {}),
    "garch-t": ("GARCH(1,1) with t errors", "GARCH", {"errors": "t"}),
    "I": ("Bivariate SV, uncorrelated", "BivariateSV", {"name": "I"}),
    "II": ("Bivariate SV, constant correlation", "BivariateSV", {"name": "II"}),
    "III": ("II with a Granger term", "BivariateSV", {"name": "III"}),
    "IV": ("Bivariate SV, dynamic correlation", "BivariateSV", {"name": "IV"}),
    "V": ("IV with a Granger term", "BivariateSV", {"name": "V"}),
    "VI": ("II with t errors", "BivariateSV", {"name": "VI"}),
    "ueccc": ("UECCC-GARCH spillovers", "Spillover", {"kind": "ueccc"}),
    "egarch": ("EGARCH spillovers", "Spillover", {"kind": "egarch"}),
    "ml-garch": ("GARCH by maximum likelihood", "classical.garch", {}),
    "ml-sv": ("SV by quasi-likelihood", "classical.sv", {}),
    "ml-ueccc": ("UECCC-GARCH by maximum likelihood", "classical.spillover", {"kind": "ueccc"}),
    "ml-egarch": ("EGARCH by maximum likelihood", "classical.spillover", {"kind": "egarch"}),
    "ml-ewma": ("Exponentially weighted covariance", "classical.ewma", {}),
    "ml-dvec": ("Diagonal VEC", "classical.dvec", {}),
}


def parse(spec: str, series: int) -> Any:
    """The model, or the classical function with its options, for data with that many `series`."""
    name, _, written = spec.partition(":")
    known = {key.lower(): row for key, row in BUILT_IN.items()}
    if name.lower() not in known:
        if not Path(spec).is_file() and spec.lower() not in bv.catalogue():
            raise bv.SpecificationError(f"There is no model or file {spec!r}. Run: bayesvol models")
        return bv.catalogue(spec)
    _, maker, options = known[name.lower()]
    classical = maker.startswith("classical.")
    make = getattr(bv.classical if classical else bv, maker.removeprefix("classical."))
    allowed = [
        key
        for key in inspect.signature(make).parameters
        if key not in ("y", "x", "priors", "source")
    ]
    options = options | ({"series": series} if maker == "Spillover" and series > 2 else {})
    for item in filter(None, written.split(",")):
        key, equals, text = map(str.strip, item.partition("="))
        if key not in allowed or not equals:
            raise bv.SpecificationError(
                f"{item!r} is not option=value for {name}. Its options are {', '.join(allowed)}."
            )
        options[key] = text.split("+") if key == "zero" else _value(text)
    return partial(make, **options) if classical else make(**options)


def _value(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)

"""Fitters, which turn returns into a fit: Bayesian models, or functions like `classical.garch`."""

import inspect
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.model.abilities import QuickEstimation
from bayesvol.model.checks import REALIZED_MODELS
from bayesvol.model.specification import Specification, identity_of
from bayesvol.registry import find, is_built_in, is_users_part
from bayesvol.results.naming import named
from bayesvol.results.result import Result

type Fitter = Any
_ADVICE = (
    "Pass a model such as bv.SV(), a function such as bv.classical.garch (with "
    "functools.partial for its options), or a list or dict of these."
)


def is_model(fitter: Fitter) -> bool:
    """Return whether the fitter is a Bayesian specification rather than a function."""
    return isinstance(fitter, Specification) and hasattr(fitter, "fit")


def by_name(models: Any, options: Mapping[str, Any]) -> dict[Any, Fitter]:
    """Return the fitters by name, after checking that `model.fit` accepts the `options`."""
    fitters = named(
        models, lambda f: is_model(f) or (callable(f) and not isinstance(f, type)), _title, _ADVICE
    )
    signatures = [inspect.signature(f.fit) for f in fitters.values() if is_model(f)]
    known = {name for signature in signatures for name in signature.parameters}
    if unknown := sorted(options.keys() - known):
        raise SpecificationError(
            f"{unknown[0]}= is not an option of any Bayesian model in this backtest. For a "
            "classical fit, set its options with functools.partial."
        )
    return fitters


def takes_realized(fitter: Fitter) -> bool:
    """Return whether the fitter takes a realized variance.

    A user-defined function does if it has an argument named `realized`, and a built-in one if that
    argument is required or its variance recursion reads a measure.
    """
    if isinstance(fitter, partial):
        variance = fitter.keywords.get("variance")
        recursion = (
            find(VarianceRecursion.role, variance) if isinstance(variance, str) else variance
        )
        return getattr(recursion, "reads_measure", False) or takes_realized(fitter.func)
    owner = getattr(fitter, "__self__", fitter)
    if isinstance(owner, Specification):
        return "realized" in owner.family.traits.covariates
    argument = inspect.signature(fitter).parameters.get("realized")
    return argument is not None and (identity(fitter) is None or argument.default is argument.empty)


def check_some_take_realized(every: Iterable[Fitter]) -> None:
    """Raise if no fitter takes the realized variance, which would otherwise be silently ignored."""
    if not any(map(takes_realized, every)):
        raise SpecificationError(f"None of these models takes realized=.{REALIZED_MODELS}")


def check_covariates(fitter: Fitter, covariates: Iterable[str]) -> None:
    """Raise if a fitting function has no argument for one of the covariates."""
    for name in () if is_model(fitter) else covariates:
        try:
            inspect.signature(fitter).bind_partial(**{name: None})
        except TypeError:
            owner = getattr(getattr(fitter, "__self__", None), "title", None) or _title(fitter)
            raise SpecificationError(f"{owner} takes no {name}=.") from None


def fit_with(
    fitter: Fitter, y: SeriesLike, covariates: Mapping[str, SeriesLike], options: Mapping[str, Any]
) -> Any:
    """Run one fit, by default on one core. `options` apply only to a Bayesian model."""
    if is_model(fitter):
        return fitter.fit(y, **covariates, **{"cores": 1, **options, "progress": False})
    check_covariates(fitter, covariates)
    fit = fitter(y, **covariates)
    if not isinstance(fit, Result):
        raise SpecificationError(f"{_title(fitter)} returned a {type(fit).__name__}, not a fit.")
    return fit


def series_needed(fitter: Fitter) -> int | None:
    """Return the number of series that the fitter takes, or None if it is variable or unknown."""
    if isinstance(owner := getattr(fitter, "__self__", fitter), Specification):
        return owner.family.traits.series
    function = getattr(fitter, "func", fitter)
    is_univariate = getattr(function, "__name__", "") in ("garch", "har", "sv")
    return 1 if is_univariate and is_built_in(function) else None


def quick_model(fitter: Fitter) -> Specification | None:
    """Return the model that a classical fitter estimates, if it has a quick `QuickEstimation`.

    The fitter must be a model's method `estimate`, or a function whose attribute `model_with` takes
    all of its options.
    """
    model = None
    function: Any = getattr(fitter, "func", fitter)
    if getattr(fitter, "__name__", "") == "estimate":
        model = getattr(fitter, "__self__", None)
    elif identity(function) is not None and not getattr(fitter, "args", ()):
        keywords = getattr(fitter, "keywords", {})
        with suppress(AttributeError, TypeError, SpecificationError):
            inspect.signature(function).bind_partial(**keywords)
            model = function.model_with(**keywords)
    if isinstance(model, Specification) and isinstance(model.family, QuickEstimation):
        return model if model.family.is_quick and is_built_in(type(model)) else None
    return None


def identity(fitter: Fitter) -> str | None:
    """Return a string that identifies the fitter across processes, or None if there is none."""
    if is_model(fitter):
        return identity_of(fitter)
    if isinstance(fitter, partial):
        if any(map(is_users_part, [*fitter.args, *fitter.keywords.values()])):
            return None
        inner = identity(fitter.func)
        return inner and f"{inner}{fitter.args!r}{sorted(fitter.keywords.items())!r}"
    module = getattr(fitter, "__module__", None) or ""
    name = getattr(fitter, "__name__", "")
    if module.startswith("bayesvol.") and getattr(sys.modules[module], name, None) is fitter:
        return f"{module}.{name}"
    return None


def _title(fitter: Fitter) -> str:
    if is_model(fitter):
        return fitter.title
    if isinstance(fitter, partial):
        options = ", ".join(f"{name}={value!r}" for name, value in fitter.keywords.items())
        return f"{_title(fitter.func)}({options})"
    return getattr(fitter, "__name__", type(fitter).__name__)

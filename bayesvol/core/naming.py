"""One thing or several, under names."""

from collections.abc import Callable, Iterator, Mapping, ValuesView
from typing import Any

from bayesvol.exceptions import SpecificationError


def by_name(given: Any, kinds: tuple[type, ...]) -> dict[Any, Any]:
    """Fits of the given `kinds`, under the user's names or else their models' titles."""
    advice = "Pass fits by name, such as {'II': model.fit(y), ...}."
    return named(given, lambda fit: isinstance(fit, kinds), title_of, advice)


def title_of(fit: Any) -> str:
    """Of a Bayesian or a classical fit."""
    return fit.model._title if hasattr(fit, "model") else fit.title


def named(
    given: Any, valid: Callable[[Any], bool], title: Callable[[Any], str], advice: str
) -> dict[Any, Any]:
    """A mapping as it is; one item or a list of them by `title`, numbered where titles repeat."""
    if isinstance(given, Mapping):
        names, listed = list(given), list(given.values())
    else:
        names = []
        listed = list(given) if isinstance(given, list | tuple | Iterator | ValuesView) else [given]
    if not listed or not all(map(valid, listed)):
        raise SpecificationError(advice)
    titles = list(map(title, listed))
    names = names or [t if titles.count(t) == 1 else f"{t} #{i + 1}" for i, t in enumerate(titles)]
    return dict(zip(names, listed, strict=True))

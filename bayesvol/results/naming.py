"""Names for collections of fits and models, and selection of parameters by name."""

from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from typing import Any

from bayesvol.exceptions import SpecificationError
from bayesvol.options import nearest
from bayesvol.results.result import Fitted, require_family


def by_name(fits: Any) -> dict[Any, Fitted]:
    """Return the fits keyed by the user's names, or else by their titles."""
    advice = "Pass fits by name, such as {'II': model.fit(y), ...}."
    return named(fits, lambda fit: isinstance(fit, Fitted), lambda fit: fit.title, advice)


def name_of(key: object) -> str:
    """Return a fit's key as text. `fit_many` keys a fit by its model and its series."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def listing(words: Sequence[str]) -> str:
    """Join the words with commas, and with "and" before the last."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def named(
    given: Any, valid: Callable[[Any], bool], title: Callable[[Any], str], advice: str
) -> dict[Any, Any]:
    """Return the items as a dict by name.

    A mapping keeps its keys. One item or a list is keyed by `title`, numbered where titles repeat.
    """
    items = list(given.values()) if isinstance(given, Mapping) else given
    listed = list(items) if isinstance(items, list | tuple | Iterator | ValuesView) else [items]
    for item in listed:
        require_family(item)
    if not listed or not all(map(valid, listed)):
        raise SpecificationError(advice)
    if isinstance(given, Mapping):
        return dict(given)
    titles = list(map(title, listed))
    names = [t if titles.count(t) == 1 else f"{t} #{i + 1}" for i, t in enumerate(titles)]
    return dict(zip(names, listed, strict=True))


def labels_named(labels: Sequence[str], names: str | Sequence[str]) -> list[str]:
    """Return the `labels` that `names` select. The name of a vector selects all its elements."""
    stems = [label.partition("[")[0] for label in labels]
    chosen = []
    for name in [names] if isinstance(names, str) else names:
        matches = [label for i, label in enumerate(labels) if name in (label, stems[i])]
        if not matches:
            raise SpecificationError(
                f"No fit has a parameter {name!r}. They have {', '.join(dict.fromkeys(stems))}."
                + nearest(name, [*stems, *labels])
            )
        chosen += matches
    return list(dict.fromkeys(chosen))

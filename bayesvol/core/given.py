"""Parameter values as users give them: by name, by element, or under labels."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bayesvol.core.parameters import Parameter
from bayesvol.data.labelled import by_label, in_order
from bayesvol.data.series import Returns
from bayesvol.exceptions import SpecificationError

type Labels = Mapping[str, Sequence[str]]
"""The names of the series and of the regressors, by dimension, where there are data to say."""


def labels_of(returns: Returns) -> Labels:
    """Those that the data give."""
    tables = {"regressor": returns.regressors, "variance_regressor": returns.variance_regressors}
    named = {dim: [] if table is None else list(table) for dim, table in tables.items()}
    return {"series": returns.names, **named}


def gathered(
    params: Mapping[str, Any], parameters: Sequence[Parameter], labels: Labels
) -> dict[str, Any]:
    """`params` with one entry for each parameter, whose elements are in the model's order.

    Elements may come under keys of their own, such as "alpha[2]" or "mu[USD]", as in a fit's
    `params` and `summary()`.
    """
    found: dict[str, Any] = {}
    elements: dict[str, dict[str, Any]] = {}
    for key, value in dict(params).items():
        if match := re.fullmatch(r"(\w+)\[(.*)\]", str(key), re.DOTALL):
            elements.setdefault(match[1], {})[match[2]] = value
        else:
            found[key] = value
    if twice := sorted(found.keys() & elements.keys()):
        raise SpecificationError(f"params gives {twice[0]} both whole and by element.")
    found |= elements

    for parameter in parameters:
        name, dim = parameter.name, parameter.dim
        if dim is None or (named := by_label(found.get(name), name)) is None:
            continue
        if dim.endswith("_lag"):
            order = [str(lag) for lag in range(1, parameter.size + 1)]
        else:
            order = list(labels.get(dim, named))
        positions = [str(i) for i in range(parameter.size)]
        if list(named) == positions and set(named) != set(order):
            order = positions  # a Series that was given no labels
        found[name] = in_order(named, order, name)
    return found

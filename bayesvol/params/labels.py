"""Parameter values as users give them: by name, by element, or under labels."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.data.labelled import by_label, in_order
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.params.parameters import Matrix, Parameter

type Labels = Mapping[str, Sequence[str]]
"""The names of the series, their pairs and the regressors, where the data provide them."""


def labels_of(returns: Returns) -> Labels:
    """Return the coordinate labels of the series, pairs and regressors.

    `source` names the series too, as the columns of a matrix whose rows are `series`.
    """
    tables = {"regressor": returns.regressors, "variance_regressor": returns.variance_regressors}
    named = {dim: [] if table is None else list(table) for dim, table in tables.items()}
    return {**_of_series(returns.names), **named}


def implied_series(params: Mapping[str, Any], parameters: Sequence[Parameter]) -> list[str]:
    """Return the names of the series, from the first value in `params` that has them."""
    grouped = by_parameter(params)
    for x in sorted(parameters, key=lambda x: len(x.dims)):
        if x.dim == "series" and x.name in grouped:
            value = grouped[x.name]
            names = list(map(str, value.index)) if isinstance(value, pd.DataFrame) else []
            names = names if x.dims[1:] else list(by_label(value, x.name) or ())
            if len(names) == x.shape[0] and names != list(map(str, range(len(names)))):
                return names
    return []


def _of_series(names: Sequence[str]) -> Labels:
    pairs = [f"{a}, {b}" for a, b in combinations(names, 2)]
    return {"series": names, "source": names, "pair": pairs}


def element_labels(parameters: Sequence[Parameter], labels: Labels) -> list[str]:
    """Return a name for each element, such as "coef[oil]" or "alpha[USD, 2]"."""
    names = []
    for x in parameters:
        along = [labels.get(dim, range(1, n + 1)) for dim, n in zip(x.dims, x.shape, strict=True)]
        places = [", ".join(map(str, at)) for at in product(*along)]
        names += [f"{x.name}[{place}]" if x.dims else x.name for place in places]
    return names


def unnamed(count: int) -> list[str]:
    """Return empty labels for `count` unnamed regressors."""
    return [""] * count


def by_parameter(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return `params` regrouped to have one entry for each parameter.

    Elements may come under keys of their own, such as "alpha[2]" or "mu[USD]", as in a fit's
    `params` and `summary()`.
    """
    whole: dict[str, Any] = {}
    elements: dict[str, dict[str, Any]] = {}
    for key, value in dict(params).items():
        if match := re.fullmatch(r"(\w+)\[(.*)\]", str(key), re.DOTALL):
            elements.setdefault(match[1], {})[match[2]] = value
        else:
            whole[key] = value
    if twice := sorted(whole.keys() & elements.keys()):
        raise SpecificationError(f"params gives {twice[0]} both whole and by element.")
    return whole | elements


def gathered(
    params: Mapping[str, Any], parameters: Sequence[Parameter], labels: Labels
) -> dict[str, Any]:
    """Return `params` grouped by parameter, with each one's elements in the model's order."""
    grouped = by_parameter(params)
    if not labels.get("series") and (names := implied_series(params, parameters)):
        labels = {**labels, **_of_series(names)}
    for parameter in parameters:
        name = parameter.name
        dim = parameter.dim
        if isinstance(parameter, Matrix) and name in grouped:
            grouped[name] = _in_rows(parameter, grouped[name], labels)
            continue
        if dim is None or (named := by_label(grouped.get(name), name)) is None:
            continue
        if dim == "pair":  # either series may come first
            usual = {f"{b}, {a}": f"{a}, {b}" for a, b in combinations(labels.get("series", ()), 2)}
            named = {usual.get(label, label): value for label, value in named.items()}
        if dim.endswith("_lag"):
            order = [str(lag) for lag in range(1, parameter.size + 1)]
        else:
            order = list(labels[dim] if any(labels.get(dim, ())) else named)
        positions = [str(i) for i in range(parameter.size)]
        if list(named) == positions and set(named) != set(order):
            order = positions  # a Series that was given no labels
        grouped[name] = in_order(named, order, name)
    return grouped


def _in_rows(matrix: Matrix, value: Any, labels: Labels) -> Any:
    """Return the value of a matrix parameter with its rows and columns in the model's order.

    `value` may be a table with labels, or elements with labels such as "USD, 1". An unlabelled
    value is returned unchanged.
    """
    name = matrix.name
    rows = list(labels.get(str(matrix.dim), ()))
    named_columns = list(filter(None, labels.get(matrix.column_dim, ())))
    columns = named_columns or [str(k + 1) for k in range(matrix.columns)]
    value = value.to_pandas() if hasattr(value, "dims") else value
    has_columns = isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex)
    if named_columns and has_columns:
        positions = {str(label): k for k, label in enumerate(value.columns)}
        value = value.iloc[:, in_order(positions, columns, name)]
    if isinstance(value, pd.DataFrame | pd.Series) and not isinstance(value.index, pd.RangeIndex):
        value = dict(zip(value.index, value.to_numpy(), strict=True))
    if isinstance(value, Mapping):
        named = {str(label): x for label, x in value.items()}
        endings = tuple(f", {column}" for column in columns)
        if all(label.endswith(endings) for label in named):
            rows = rows or list(dict.fromkeys(label.rpartition(", ")[0] for label in named))
            return in_order(named, [f"{row}, {k}" for row in rows for k in columns], name)
        value = in_order(named, rows or list(named), name)
    shape = np.shape(np.array(value, object))
    if len(shape) > 1 and shape != matrix.shape:
        raise SpecificationError(f"{name} must have the shape {matrix.shape}, and not {shape}.")
    return value

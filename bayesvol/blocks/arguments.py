"""The checks and conversions of the blocks' arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable

from bayesvol.backend.graphs.ops import Tensor
from bayesvol.backend.jit import Floats
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.inference.graphs.inputs import with_gaps
from bayesvol.inference.graphs.problem import length_of
from bayesvol.params.priors import Bounds

type Dims = str | Sequence[str] | None


def open_model(block: str) -> pm.Model:
    """Return the PyMC model to which `block` is to be added."""
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise SpecificationError(f"Call bv.blocks.{block} inside a `with pm.Model():` block.")
    return model


def numbers(name: str, value: Any) -> Floats:
    """Return data as an array of floats, with NaN for missing values."""
    if isinstance(value, SharedVariable):
        value = value.get_value()
    elif isinstance(value, Constant):
        value = value.data
    elif isinstance(value, Variable):
        raise SpecificationError(f"{name} must hold numbers, and not a symbolic expression.")
    try:
        if np.ma.isMaskedArray(value):
            return np.ma.filled(value.astype(float), np.nan)
        if hasattr(value, "isna"):
            return value.to_numpy(float, na_value=np.nan)
        return np.array(value, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None


def tensor(
    name: str, value: Any, bounds: Bounds = (-np.inf, np.inf), closed: bool = False
) -> Tensor:
    """Return a tensor or numbers as a tensor. Numbers must lie between the `bounds`.

    If `closed`, they may also equal a finite bound.
    """
    if isinstance(value, list | tuple) and any(isinstance(x, Variable) for x in value):
        value = pt.stack(value)
    if isinstance(value, Variable):
        return pt.as_tensor(value).astype("float64")
    values = numbers(name, value)
    if not np.isfinite(values).all():
        raise DataError(f"{name} has missing or infinite values.")
    lower, upper = bounds
    is_valid = (lower < values) & (values < upper) | closed & np.isin(values, bounds)
    if not is_valid.all():
        sign = "<=" if closed else "<"
        raise SpecificationError(
            f"{name}={values[~is_valid].flat[0]:g} is not valid: "
            f"{lower:g} {sign} {name} {sign} {upper:g}."
        )
    return pt.constant(values)


def shape_of(value: Tensor) -> tuple[int, ...]:
    """Return the present shape of a tensor."""
    if None not in value.type.shape:
        return value.type.shape
    return tuple(value.shape.eval(mode="FAST_COMPILE").tolist())


def with_shape(name: str, value: Tensor, *allowed: tuple[int, ...]) -> Tensor:
    """Return `value`, after checking that it is a scalar or has one of the `allowed` shapes."""
    if value.ndim and (shape := shape_of(value)) not in allowed:
        wanted = "".join(f", or have shape {x}" for x in dict.fromkeys(allowed) if x)
        raise SpecificationError(f"{name} has shape {shape}, but it must be a scalar{wanted}.")
    return value


def checked_dims(
    model: pm.Model, dims: Dims, name: str, shape: tuple[int, ...]
) -> tuple[str, ...] | None:
    """Return `dims` as a tuple, after checking them against the `shape` of the argument `name`."""
    if dims is None:
        return None
    names = (dims,) if isinstance(dims, str) else tuple(dims)
    if len(names) != len(shape):
        raise SpecificationError(
            f"{name} has shape {shape}, but dims={dims!r} names {len(names)} dimension(s)."
        )
    for dim, length in zip(names, shape, strict=True):
        if dim is not None and dim not in model.dim_lengths:
            model.add_coord(dim, length=length)
        elif dim is not None and (declared := length_of(model, dim)) != length:
            raise SpecificationError(
                f"{name} has shape {shape}, but the dimension {dim!r} has length {declared}."
            )
    return names


def check_dates(observed: Any, **others: Any) -> None:
    """Raise an error if a pandas object in `others` is as long as `observed`, on another index."""
    for name, other in others.items():
        is_labelled = hasattr(other, "iloc") and hasattr(observed, "iloc")
        if is_labelled and len(other) == len(observed) and not other.index.equals(observed.index):
            raise DataError(
                f"{name} and observed have different indexes. Align them, or pass "
                f"{name}.to_numpy() if their rows correspond."
            )


def observations(name: str, observed: Any, dims: tuple[str, ...] | None) -> Tensor:
    """Return the value to pass to PyMC as `observed`, which would otherwise impute the gaps."""
    values = numbers("observed", observed)
    if np.isinf(values).any():
        raise DataError("observed has infinite values. Replace them with NaN to leave them out.")
    if isinstance(observed, Variable):
        return observed
    return with_gaps(f"{name}_data", values, dims) if np.isnan(values).any() else values

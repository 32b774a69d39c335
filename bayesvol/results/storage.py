"""Reading and writing of saved results, in the format of docs/file-format.md."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.data.covariates import COVARIATES
from bayesvol.data.returns import Returns, plain_time
from bayesvol.exceptions import FormatError, SpecificationError
from bayesvol.params.values import Values
from bayesvol.results import netcdf
from bayesvol.results.writing import expanded, replacing

FORMAT = 3
OWN_MODEL = "own model"  # the kind of result that has no returns
_VERSION_ATTRIBUTE = "bayesvol_format"
_RECORD_ATTRIBUTE = "bayesvol_record"
_ANY_DATE = xr.coders.CFDatetimeCoder(time_unit="s")  # finer if need be; nanoseconds start in 1677
# The exceptions that the libraries raise for a damaged file that has no checksum.
_SIGNS_OF_DAMAGE = (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError)


class Saved(NamedTuple):
    """The contents of a saved file."""

    tree: xr.DataTree
    returns: Returns
    record: dict[str, Any]
    format: int


class Opened(NamedTuple):
    """The tree and the record of a saved file, before its returns are restored."""

    tree: xr.DataTree
    record: dict[str, Any]
    format: int


class Contents(NamedTuple):
    """The tree and the record that a result saves."""

    tree: xr.DataTree
    record: dict[str, Any]


def points_group(points: Sequence[Values]) -> xr.Dataset:
    """Return the parameter values as a dataset with the dimension `point`."""
    variables = {}
    for name in points[0]:
        x = np.array([point[name] for point in points], float)
        variables[name] = ["point", *(f"{name}_dim_{axis}" for axis in range(x.ndim - 1))], x
    return xr.Dataset(variables)


def points_in(group: xr.Dataset) -> list[Values]:
    """Return the parameter values that `points_group` stored in `group`."""
    arrays = {str(name): array.values for name, array in group.items()}
    return [{name: x[i, ...] for name, x in arrays.items()} for i in range(group.sizes["point"])]


def data_groups(returns: Returns) -> dict[str, xr.Dataset]:
    """Return the groups of the tree that hold the data."""
    y = xr.DataArray(returns.values, {"time": returns.time, "series": returns.names})
    observed = y if len(returns.names) > 1 else y[:, 0].drop_vars("series")
    groups = {"observed_data": xr.Dataset({"y": observed})}
    constants = {}
    for name, table in returns.covariates.items():
        coords = {"time": y["time"], COVARIATES[name].dim: list(table)}
        constants[name] = xr.DataArray(table.values, coords)
    if constants:
        groups["constant_data"] = xr.Dataset(constants)
    return groups


def untied(log_likelihood: xr.Dataset) -> xr.Dataset:
    """Jitter, in place, any log-likelihood term that is constant over draws, and return the group.

    Such a term depends on no free parameter, like the first term of a GARCH model without a mean,
    and ArviZ's LOO fails on it. The jitter is negligibly small.
    """
    values = log_likelihood["y"].values
    candidates = np.flatnonzero(values[0, 0] == values[-1, -1])
    for t in candidates[np.ptp(values[..., candidates], axis=(0, 1)) == 0]:
        term = values[..., t]
        width = 8 * term.size * np.spacing(np.abs(term[0, 0]) + 1)
        if values.dtype == np.float32:
            width = min(width, 1e-3)
        term += width * np.linspace(-0.5, 0.5, term.size).reshape(term.shape)
    return log_likelihood


def write(
    path: str | PathLike[str], tree: xr.DataTree, returns: Returns, record: Mapping[str, Any]
) -> None:
    """Save the tree, with `record` and the metadata that restore the index as JSON."""
    metadata = {"index": _describe(returns), "series": returns.names, "notes": returns.frame.attrs}
    write_plain(path, tree, {**record, **metadata})


def write_plain(path: str | PathLike[str], tree: xr.DataTree, record: Mapping[str, Any]) -> None:
    """Save the tree, with `record` as JSON."""
    stored = tree.map_over_datasets(lambda group: group.drop_encoding())
    text = json.dumps(record, default=_as_json)
    stored.attrs = {**tree.attrs, _VERSION_ATTRIBUTE: FORMAT, _RECORD_ATTRIBUTE: text}
    with replacing(path) as scratch:
        netcdf.write_tree(stored, scratch)


def read(path: str | PathLike[str]) -> Saved:
    """Open a saved result that holds returns."""
    return with_returns(read_plain(path), path)


def with_returns(opened: Opened, path: str | PathLike[str]) -> Saved:
    """Return the contents of the file at `path`, with its returns restored."""
    if opened.record.get("result") == OWN_MODEL:
        raise SpecificationError(
            f"{path} holds a fit of your own PyMC model, and this needs one of bayesvol's model "
            "families. Open the file with bv.load."
        )
    with _reading(path):
        return _unpacked(*opened)


def read_plain(path: str | PathLike[str]) -> Opened:
    """Open any saved result."""
    # Given a name, xarray would reuse any handle that it holds, perhaps to a file since replaced.
    with expanded(path).open("rb") as file:
        if netcdf.fails_checksum(file):
            raise FormatError(
                f"{path} is damaged: it does not match its checksum. Restore it from a copy, or "
                "make it again."
            )
        try:
            netcdf.check_root(file)
            with xr.open_datatree(file, engine="h5netcdf", decode_times=_ANY_DATE) as opened:
                version = opened.attrs.get(_VERSION_ATTRIBUTE)
                tree = opened.load() if version in range(1, FORMAT + 1) else None
        except _SIGNS_OF_DAMAGE as error:
            raise FormatError(f"{path} is not a saved fit, or is damaged: {error}") from error
    if version is None:
        raise FormatError(f"{path} was not saved by bayesvol. ArviZ may open it: az.from_netcdf.")
    if tree is None:
        raise FormatError(
            f"{path} has format {version}, and this release reads formats up to {FORMAT}. "
            "Upgrade bayesvol to open it."
        )
    del tree.attrs[_VERSION_ATTRIBUTE]
    with _reading(path):
        return Opened(tree, dict(json.loads(tree.attrs.pop(_RECORD_ATTRIBUTE))), int(version))


@contextmanager
def _reading(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise FormatError(f"{path} is damaged: a part of it cannot be read ({error}).") from error


def _unpacked(tree: xr.DataTree, record: dict[str, Any], version: int) -> Saved:
    y = tree["observed_data"].to_dataset()["y"]
    index = _restore(y.indexes["time"], record["index"])
    if isinstance(y.indexes["time"], pd.DatetimeIndex):
        tree = _in_unit(tree, plain_time(index).unit)
    frame = pd.DataFrame(y.values.reshape(len(index), -1), index, record["series"])
    frame.attrs = record.get("notes", {})
    constants = tree["constant_data"].to_dataset() if "constant_data" in tree else xr.Dataset()
    tables: list[Any] = [
        pd.DataFrame(constants[name].values, index, constants[kind.dim].values.tolist())
        if name in constants
        else None
        for name, kind in COVARIATES.items()
    ]
    return Saved(tree, Returns(frame, *tables), record, version)


def _as_json(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def _in_unit(tree: xr.DataTree, unit: str) -> xr.DataTree:
    def convert(group: xr.Dataset) -> xr.Dataset:
        if "time" not in group.indexes:
            return group
        return group.assign_coords(time=group.indexes["time"].as_unit(unit))

    return tree.map_over_datasets(convert)


def _describe(returns: Returns) -> dict[str, Any]:
    """Return the metadata of the user's index that the time coordinate does not hold."""
    index = returns.index
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "name": name, "freq": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex):
        return {"kind": "labels", "name": name}
    # A custom calendar cannot be restored from its name.
    freq = None if str(index.freqstr).lstrip("-0123456789").startswith("C") else index.freqstr
    description = {"kind": "dates", "name": name, "unit": index.unit, "freq": freq, "zone": None}
    if index.tz is None:
        return description
    is_utc = returns.time.equals(index.tz_convert(None))
    return description | {"zone": _zone_name(index), "utc": is_utc}


def _zone_name(index: pd.DatetimeIndex) -> str:
    file = getattr(index.tz, "_filename", None)  # dateutil's zones know only their file
    for name in [str(index.tz), str(file).rpartition("zoneinfo/")[2]]:
        with suppress(KeyError, ValueError, OSError):
            if index.tz_convert(name).tz_localize(None).equals(index.tz_localize(None)):
                return name
    return "UTC" + index[0].isoformat()[-6:]


def _restore(time: pd.Index, description: Mapping[str, Any]) -> pd.Index:
    if description["kind"] == "labels":
        return pd.Index(time.tolist(), name=description["name"])
    dates = pd.DatetimeIndex(time).rename(description["name"])
    if description["kind"] == "periods":
        return dates.to_period(pd.PeriodDtype(description["freq"]).freq)
    if zone := description["zone"]:
        dates = dates.tz_localize("UTC" if description["utc"] else zone).tz_convert(zone)
    dates = dates.as_unit(description["unit"])
    with suppress(ValueError):  # a calendar with options cannot be rebuilt from its name
        dates = pd.DatetimeIndex(dates, freq=description["freq"])
    return dates

"""The file format of a saved fit; docs/file-format.md describes it."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesvol.data.series import Returns
from bayesvol.exceptions import FormatError

FORMAT = 2
_VERSION_ATTRIBUTE, _RECORD_ATTRIBUTE = "bayesvol_format", "bayesvol_record"


def data_groups(returns: Returns) -> dict[str, xr.Dataset]:
    """The groups of the tree that hold the data."""
    y = xr.DataArray(returns.values, {"time": returns.time, "series": returns.names})
    groups = {
        "observed_data": xr.Dataset(
            {"y": y if len(returns.names) > 1 else y[:, 0].drop_vars("series")}
        )
    }
    if returns.regressors is not None:
        coords = {"time": y["time"], "regressor": list(returns.regressors)}
        groups["constant_data"] = xr.Dataset({"x": xr.DataArray(returns.regressors.values, coords)})
    return groups


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write(
    path: str | PathLike[str], tree: xr.DataTree, returns: Returns, record: Mapping[str, Any]
) -> None:
    """Save the tree, with `record` and what it takes to restore the index as JSON."""
    index, stored = _describe(returns), tree.map_over_datasets(lambda group: group.drop_encoding())
    stored.attrs = {
        **tree.attrs,
        _VERSION_ATTRIBUTE: FORMAT,
        _RECORD_ATTRIBUTE: json.dumps(
            {**record, "index": index, "series": returns.names, "notes": returns.frame.attrs},
            default=str,
        ),
    }
    with replacing(path) as scratch:
        stored.to_netcdf(scratch, engine="h5netcdf")


def read(path: str | PathLike[str]) -> tuple[xr.DataTree, Returns, dict[str, Any]]:
    """The tree, the data and the record of a saved fit."""
    Path(path).open("rb").close()  # a missing or unreadable file raises its own plain error
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            version = opened.attrs.get(_VERSION_ATTRIBUTE)
            tree = opened.load() if version in range(1, FORMAT + 1) else None
    except (OSError, ValueError) as error:
        raise FormatError(f"{path} is not a saved fit, or is damaged: {error}") from error
    if version is None:
        raise FormatError(f"{path} was not saved by bayesvol. ArviZ may open it: az.from_netcdf.")
    if tree is None:
        raise FormatError(
            f"{path} has format {version}, and this release reads formats up to {FORMAT}. "
            "Upgrade bayesvol to open it."
        )
    del tree.attrs[_VERSION_ATTRIBUTE]
    record = json.loads(tree.attrs.pop(_RECORD_ATTRIBUTE))
    y = tree["observed_data"].to_dataset()["y"]
    index = _restore(y.indexes["time"], record["index"])
    frame = pd.DataFrame(y.values.reshape(len(index), -1), index, record["series"])
    frame.attrs = record.get("notes", {})
    x = tree["constant_data"].to_dataset().get("x") if "constant_data" in tree else None
    regressors = (
        None if x is None else pd.DataFrame(x.values, index, x["regressor"].values.tolist())
    )
    return tree, Returns(frame, regressors), record


def _describe(returns: Returns) -> dict[str, Any]:
    """What the time coordinate does not say about the user's index."""
    index = returns.index
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "name": name, "freq": index.freqstr}
    if not isinstance(index, pd.DatetimeIndex):
        return {"kind": "labels", "name": name}
    # A custom calendar cannot be restored from its name.
    freq = None if str(index.freqstr).lstrip("-0123456789").startswith("C") else index.freqstr
    found = {"kind": "dates", "name": name, "unit": index.unit, "freq": freq, "zone": None}
    if index.tz is None:
        return found
    return found | {"zone": _zone_name(index), "utc": returns.time.equals(index.tz_convert(None))}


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

"""Storage of a backtest in the file format of docs/file-format.md."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol.data.returns import Returns, plain_time
from bayesvol.results import storage


def dates_of(data: pd.DataFrame, horizon: int) -> dict[str, Any]:
    """Return the coordinates `target` and `origin`, for `data` that begin at the first origin."""
    time = plain_time(data.index)
    return {"target": time[horizon:].rename("target"), "origin": ("target", time[:-horizon])}


def write(path: str | PathLike[str], fields: Mapping[str, Any]) -> None:
    """Write the `fields` of a `Backtest`. The dates are stored once, with the data."""
    returns = Returns(fields["data"])
    horizon = fields["horizon"]
    windows = fields["windows"].reset_index()
    windows["origin"] = returns.index.get_indexer(windows["origin"])
    groups = {"forecasts": fields["forecasts"].drop_vars(["target", "origin"])}
    if (tails := fields["_tails"]) is not None:
        groups["tails"] = xr.Dataset({"cdf": (("model", "target", "series", "point"), tails)})
    record = {"result": "backtest", "horizon": horizon, "windows": windows.to_dict("list")}
    record["design"] = dict(fields["settings"])
    tree = xr.DataTree.from_dict(storage.data_groups(returns) | groups)
    storage.write(path, tree, returns, record)


def fields_in(saved: storage.Saved) -> dict[str, Any]:
    """Return the fields of the `Backtest` that `write` saved."""
    data = saved.returns.frame
    horizon = saved.record["horizon"]
    windows = pd.DataFrame(saved.record["windows"])
    windows["origin"] = data.index[windows["origin"].to_numpy()]
    forecasts = saved.tree["forecasts"].to_dataset().drop_encoding()
    names = {dim: np.array(forecasts[dim].values.tolist()) for dim in ("model", "series")}
    return {
        "forecasts": forecasts.assign_coords(names | dates_of(data, horizon)),
        "windows": windows.set_index(["model", "origin"]),
        "data": data,
        "_tails": saved.tree["tails"]["cdf"].values if "tails" in saved.tree else None,
        "horizon": horizon,
        "settings": saved.record.get("design", {}),
    }

"""The groups of options that the commands share, and the protection of their input files."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import typer

from bayesvol.cli import warning_log
from bayesvol.cli.fitting import SamplerOptions
from bayesvol.cli.inputs import Data, is_saved_result
from bayesvol.cli.positions import Positions, file_named
from bayesvol.results.writing import expanded, protecting


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Expose each field of an option group, such as `Data`, to typer as a separate option.

    The wrapper also prevents the command from overwriting its inputs. A command that takes no group
    is returned as it is.
    """
    parameters = inspect.signature(command).parameters.values()
    kinds = (Data, SamplerOptions, Positions)
    groups = {p.name: p.annotation for p in parameters if p.annotation in kinds}
    if not groups:
        return command
    own = [p for p in parameters if p.name not in groups]
    shared = [p for kind in groups.values() for p in inspect.signature(kind).parameters.values()]
    flat = [p.replace(kind=p.KEYWORD_ONLY) for p in [*own, *shared]]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        values = {name: _with_home(value) for name, value in values.items()}
        values["files"] = [str(expanded(x)) if x.startswith("~") else x for x in values["files"]]
        inputs = _inputs(values)
        instances = {
            name: kind(**{f.name: values.pop(f.name) for f in fields(kind)})
            for name, kind in groups.items()
        }
        with protecting(inputs):
            command(**instances, **values)
        if instances["data"].strict and warning_log.any_so_far():
            raise typer.Exit(warning_log.STRICT_STATUS)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def _with_home(value: Any) -> Any:
    """Expand ~ in a path. A shell does not in --save=~/fit.nc, and a scheduler never does."""
    return expanded(value) if isinstance(value, Path) else value


def _inputs(values: dict[str, Any]) -> dict[Path, str]:
    """Return the files that a command's arguments name as inputs, each with what it holds."""
    models = values.get("model") or []
    names = [models] if isinstance(models, str) else models
    # A model's options can make its name too long for a path, on which Path.is_file raises.
    inputs = {expanded(name): "model" for name in names if os.path.isfile(expanded(name))}  # noqa: PTH113
    if values.get("ahead"):
        inputs[values["ahead"]] = "regressors"
    for written in filter(None, map(values.get, ("weights", "holdings"))):
        if file := file_named(written):
            inputs[file] = "positions"
    for path in map(Path, values["files"]):
        inputs[path] = "saved result" if is_saved_result(path) else "prices"
    return inputs

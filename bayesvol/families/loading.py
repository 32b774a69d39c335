"""Models from catalogue files, and fits from saved ones."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import overload

from bayesvol.core import storage
from bayesvol.core.priors import decode
from bayesvol.core.specification import restore
from bayesvol.exceptions import BayesvolError, FormatError, SpecificationError
from bayesvol.families.base import Model
from bayesvol.families.bivariate import model as bivariate
from bayesvol.families.garch import model as garch
from bayesvol.families.migration import to_format_3
from bayesvol.families.spillover import model as spillover
from bayesvol.families.sv import model as sv
from bayesvol.inference.extension import Extension
from bayesvol.inference.fit import Fit
from bayesvol.inference.settings import Settings

_KEYS = {"family", "source", "options", "priors"}


def _folder() -> Path:
    """A wheel carries the catalogue inside the package; a checkout has it at the top."""
    packaged = Path(__file__).with_name("published")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "models"


@overload
def catalogue(name: None = None) -> list[str]: ...
@overload
def catalogue(name: str | PathLike[str]) -> Model: ...
def catalogue(name: str | PathLike[str] | None = None) -> Model | list[str]:
    """A published model with its paper's priors, by name or by the path of a TOML file.

    With no argument, the names.
    """
    published = {path.stem: path for path in _folder().glob("*.toml")}
    if name is None:
        return sorted(published)
    path = published.get(str(name).lower(), Path(name))
    if not path.is_file():
        raise SpecificationError(
            f"{str(name)!r} is neither a file nor in the catalogue: {', '.join(sorted(published))}."
        )
    try:
        record = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        for key in record.keys() - _KEYS:
            raise SpecificationError(f"{key!r} is not one of {', '.join(sorted(_KEYS))}.")
        return restore(record)
    except (ValueError, TypeError, AttributeError) as error:
        raise SpecificationError(f"{path.name} is not a valid model file: {error}") from error


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. Nothing in the file is run as code."""
    tree, returns, record, version = storage.read(path)
    try:
        model, priors = restore(record["model"]), decode(record["model"]["fitted_priors"])
        settings, added = Settings(**record["settings"]), Extension(**record.get("extension", {}))
        fit = Fit(model, tree, priors, returns, settings, record["versions"], _extension=added)
    except (BayesvolError, KeyError, TypeError) as error:
        raise FormatError(
            f"{path} describes a model that this release does not know ({error}). "
            "If a later release saved it, upgrade bayesvol."
        ) from error
    return to_format_3(fit) if version < 3 else fit

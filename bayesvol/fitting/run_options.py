"""The options of a fit, with the family's defaults for those that the user leaves unset."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from math import ceil
from typing import Any

from bayesvol.exceptions import SpecificationError
from bayesvol.inference.mcmc.settings import DEFAULT_DRAWS, MOST_BYTES, Settings
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph


def settings_for(bound: BoundModel[Any], **options: Any) -> Settings:
    """Return the settings for the arguments of `model.fit`."""
    hints = bound.hints
    has_paths = bool(bound.family.traits.latent_paths)
    if options.get("method") == "importance" and has_paths:
        title = bound.family.describe().title
        raise SpecificationError(f"{title} has latent paths, so it needs method='nuts'.")
    if options.get("paths") is None:
        options["paths"] = hints.paths
    tune = 300 if hints.wide_ridges or not has_paths else 200
    return with_defaults(options, tune, hints.target_accept)


def with_defaults(options: Mapping[str, Any], tune: int, target_accept: float) -> Settings:
    """Return the settings for the user's `options`, in which None asks for the default."""
    defaults: dict[str, Any] = {
        "draws": DEFAULT_DRAWS,
        "tune": tune,
        "target_accept": target_accept,
    }
    automatic = tuple(name for name in defaults if options.get(name) is None)
    seed = secrets.randbits(32) if options.get("seed") is None else options["seed"]
    filled: dict[str, Any] = {"chains": 4, "method": "nuts", **options, "seed": seed}
    return Settings(**filled | {name: defaults[name] for name in automatic}, automatic=automatic)


def eased(settings: Settings, graph: Graph) -> Settings:
    """Return `settings` with the graph's `easier_settings` for the options left unset."""
    easier = {name: x for name, x in graph.easier_settings.items() if name in settings.automatic}
    return replace(settings, **easier)


def check_size(bound: BoundModel[Any], settings: Settings) -> None:
    """Raise an error if the fit would exceed the memory limit, by the family's estimate if any."""
    if bound.hints.memory is None:
        return
    recorded, working = bound.hints.memory
    length, series = bound.data.values.shape
    parameters = sum(parameter.size for parameter in bound.parameters)
    kept = ceil(settings.draws / settings.stride)
    draw_bytes = 8 * settings.chains * (kept * recorded + 3 * settings.draws * parameters)
    # Each chain holds the whitening matrix of the parameters, and computing it needs a few copies.
    work_bytes = 8 * (settings.chains * working + (settings.chains + 6) * parameters**2)
    if draw_bytes + work_bytes > MOST_BYTES:
        paths_matter = bound.family.traits.latent_paths and work_bytes < MOST_BYTES
        fewer = "fewer paths= or " if paths_matter else ""
        raise SpecificationError(
            f"{bound.family.describe().title} of {series} series by {length} observations would "
            f"take {(draw_bytes + work_bytes) / 2**30:.1f} GB, and the limit is "
            f"{MOST_BYTES // 2**30} GB. Use {fewer}fewer series or observations."
        )

"""What the sampler is asked to do."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from bayesvol.core.model import Model
from bayesvol.data.series import Returns
from bayesvol.inference.extension import Extension
from bayesvol.inference.problem import Problem


class Task(NamedTuple):
    """A problem, and what a fit records beside its draws.

    Attributes
    ----------
    coords
        The labels along each dimension.
    constants
        What the model estimated before sampling.
    """

    model: Model
    returns: Returns
    problem: Problem
    coords: Mapping[str, Any]
    constants: xr.Dataset
    extension: Extension

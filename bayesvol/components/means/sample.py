"""The sample mean, which is estimated before the other parameters and then held fixed."""

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns


def sample_means(data: Returns) -> Floats:
    """Return the mean of each series."""
    return data.derived("means", lambda: np.nanmean(data.values, axis=0)).copy()


def centred(data: Returns) -> Floats:
    """Return the series less their means."""
    return data.derived("centred", lambda: data.values - sample_means(data))


def recorded_means(data: Returns) -> dict[str, tuple[str, Floats]]:
    """Return the means as the `constants` of a graph."""
    return {"mean": ("series", sample_means(data))}

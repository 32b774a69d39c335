"""The optimiser's coordinates for any family, with their exact Jacobian."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.component import Part
from bayesvol.model.contract import BoundModel
from bayesvol.params import constraints
from bayesvol.params.simplex import Simplex, from_shares, to_shares
from bayesvol.params.values import Values

_INSIDE = 1e-7  # how far a coordinate stays from an open bound
_COMPLEX_STEP = 1e-20


class Box:
    """Coordinates in which the bounds, the `Limits` constraints and any simplexes form a box.

    Parameters
    ----------
    typical
        Valid values, whose magnitudes are the units of the positive parameters.
    units
        The units of any unbounded parameters that depend on the data's unit.
    parts
        Components whose own coordinates to use, keyed by the names of their scalar parameters.
        Each coordinate must determine one parameter.
    """

    def __init__(
        self,
        bound: BoundModel[Any],
        typical: Values,
        units: Values,
        parts: Mapping[tuple[str, ...], Part],
    ) -> None:
        parameters = bound.parameters
        labels = [label for x in parameters for label in x.labels]
        ends = np.cumsum([x.size for x in parameters])
        self._places = {
            x.name: np.arange(end - x.size, end).reshape(x.shape)[()]
            for x, end in zip(parameters, ends, strict=True)
        }
        self._simplexes = [self._places[x.name] for x in parameters if isinstance(x, Simplex)]
        self._parts = [(self.places(names), part) for names, part in parts.items() if names]
        self._limits = [
            (x, [labels.index(element) for element in x.elements], self._unlimited(x))
            for x in bound.family.constraints
            if isinstance(x, constraints.Limits) and x.elements
        ]
        self._free = np.setdiff1d(np.arange(ends[-1]), [at[-1] for at in self._simplexes])
        self._steps = 1j * _COMPLEX_STEP * np.eye(self._free.size)
        self.labels = np.array(labels)[self._free]

        lower, upper = np.array([x.bounds for x in parameters for _ in range(x.size)], float).T
        flat = self._flat(typical)
        for limits, limited, others in self._limits:
            bounds = constraints.coordinate_bounds(limits, flat[limited], _named(flat, others))
            for i, pair in zip(limited, bounds, strict=True):
                if np.isfinite(pair).any():  # an element without limits keeps its own bounds
                    lower[i], upper[i] = pair
        margins = np.full((2, lower.size), _INSIDE)
        closed = [x.name for x in parameters if x.closed and not isinstance(x, Simplex)]
        margins[0, self.places(closed)] = 0.0
        scales = np.ones(lower.size)
        for x in parameters:
            if x.name in units:
                scales[self.places([x.name])] = units[x.name]
            elif x.bounds == (0, np.inf) and not x.closed:
                scales[self.places([x.name])] = typical[x.name]
        for at, part in self._parts:
            lower[at], upper[at] = part.search_bounds()
            margins[:, at] = 0.0
            scales[at] = 1.0
        self.ranges = np.array([lower, upper])[:, self._free]
        self._margins = margins[:, self._free]
        self.set_units(scales[self._free])

    def set_units(self, units: Floats) -> None:
        """Measure the coordinates in `units`, which should make them of order one."""
        self._units = units
        self.lower = self.ranges[0] / units + self._margins[0]
        self.upper = self.ranges[1] / units - self._margins[1]

    def places(self, names: Sequence[str]) -> np.ndarray:
        """Return the positions of the parameters `names` in the result of `values`."""
        return np.hstack([np.empty(0, int), *(np.ravel(self._places[name]) for name in names)])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return all the parameters as a vector. `x` may be complex, and have several columns."""
        flat = np.zeros((self._free.size + len(self._simplexes), *x.shape[1:]), x.dtype)
        flat[self._free] = (x.T * self._units).T
        for at, part in self._parts:  # a shared parameter must be converted only once
            flat[at] = part.from_search(x[np.searchsorted(self._free, at)])
        for at in self._simplexes:
            flat[at] = from_shares(flat[at[:-1]].T).T
        for limits, limited, others in self._limits:
            known = _named(flat, others)
            flat[limited] = constraints.from_coordinates(limits, flat[limited], known)
        return flat

    def with_jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `values`, and their Jacobian with shape (values, coordinates)."""
        stepped = self.values(x[:, None] + self._steps)
        return stepped[:, 0].real.copy(), stepped.imag / _COMPLEX_STEP

    def by_name(self, x: Floats) -> Values:
        """Return the parameters at `x` by name."""
        flat = self.values(x)
        return {name: np.asarray(flat[at]) for name, at in self._places.items()}

    def coordinates(self, values: Values) -> Floats:
        """Return the coordinates of `values`, moved into the box."""
        return np.clip(np.nan_to_num(self.unscaled(values) / self._units), self.lower, self.upper)

    @np.errstate(all="ignore")
    def unscaled(self, values: Values) -> Floats:
        """Return the coordinates of `values` before they are divided by their units."""
        natural = self._flat(values)
        flat = natural.copy()
        for limits, limited, others in self._limits:
            known = _named(natural, others)
            flat[limited] = constraints.to_coordinates(limits, flat[limited], known)
        for at, part in self._parts:
            flat[at] = part.to_search(natural[at])
        for at in self._simplexes:
            flat[at[:-1]] = to_shares(natural[at])
        return flat[self._free]

    def barrier(self, x: Floats) -> tuple[float, Floats]:
        """Return the summed logarithms of the distances to the bounds, and their gradient."""
        distances = np.array([x - self.lower, self.upper - x])
        return np.log(distances[np.isfinite(distances)]).sum(), 1 / distances[0] - 1 / distances[1]

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> list[str]:
        """Return a remark that names the coordinates on a bound, if there are any."""
        reached = ", ".join(self.labels[at_lower | at_upper])
        remark = f"On a bound: {reached}. The standard errors treat the bound as known."
        return [remark] if reached else []

    def _flat(self, values: Values) -> Floats:
        return np.concatenate([np.ravel(values[name]) for name in self._places], dtype=float)

    def _unlimited(self, limits: constraints.Limits) -> dict[str, Any]:
        """Return the positions of the parameters that the constraint does not limit, by name."""
        limited = {constraints.split_label(element)[0] for element in limits.elements}
        return {name: at for name, at in self._places.items() if name not in limited}


def _named(flat: np.ndarray, places: Mapping[str, Any]) -> dict[str, Any]:
    return {name: flat[at] for name, at in places.items()}

"""Optimiser's coordinates with an exact Jacobian, for a likelihood with an analytic gradient."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.component import Part
from bayesvol.params import constraints
from bayesvol.params.parameters import Parameter
from bayesvol.params.simplex import Simplex, from_shares, to_shares
from bayesvol.params.values import Values

_INSIDE = 1e-7  # how far a coordinate stays from an open bound
_COMPLEX_STEP = 1e-20


class Box:
    """Coordinates of order one, in which the bounds, one `Limits` and any simplexes form a box.

    Parameters
    ----------
    limits
        A constraint on scalar parameters.
    typical
        Valid values, whose magnitudes are the units of the parameters with only a lower bound.
    units
        The units of any unbounded parameters that depend on the data's unit.
    parts
        Components whose own coordinates to use, keyed by the names of their scalar parameters.
        Each coordinate must determine one parameter.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        limits: constraints.Limits,
        typical: Values,
        units: Values,
        parts: Mapping[tuple[str, ...], Part],
    ) -> None:
        self._parameters = parameters
        self._limits = limits
        ends = np.cumsum([x.size for x in parameters])
        self._places = {
            x.name: np.arange(end - x.size, end) for x, end in zip(parameters, ends, strict=True)
        }
        self._simplexes = [self._places[x.name] for x in parameters if isinstance(x, Simplex)]
        self._limited = self.places(limits.elements)
        self._parts = [(self.places(names), part) for names, part in parts.items() if names]
        self._free = np.setdiff1d(np.arange(ends[-1]), [at[-1] for at in self._simplexes])
        self.labels = np.array([label for x in parameters for label in x.labels])[self._free]

        lower, upper = np.array([x.bounds for x in parameters for _ in range(x.size)], float).T
        initial = [typical[name] for name in limits.elements]
        self._others = {
            x.name: self._places[x.name][0]
            for x in parameters
            if not x.shape and x.name not in limits.elements
        }
        others = {name: typical[name] for name in self._others}
        bounds = constraints.coordinate_bounds(limits, initial, others)
        for at, pair in zip(self._limited, bounds, strict=True):
            if np.isfinite(pair).any():  # an element without limits keeps its own bounds
                lower[at], upper[at] = pair
        is_closed = np.array(
            [x.closed and not isinstance(x, Simplex) for x in parameters for _ in range(x.size)]
        )
        self._units = np.ones(lower.size)
        for x in parameters:
            if x.name in units:
                self._units[self._places[x.name]] = units[x.name]
            elif x.bounds == (0, np.inf) and not x.closed:
                self._units[self._places[x.name]] = typical[x.name]
        lower = lower / self._units + np.where(is_closed, 0, _INSIDE)
        upper = upper / self._units - _INSIDE
        for at, part in self._parts:
            self._units[at] = 1.0
            lower[at], upper[at] = part.search_bounds()
        self.lower = lower[self._free]
        self.upper = upper[self._free]
        self._steps = 1j * _COMPLEX_STEP * np.eye(self._free.size)

    def places(self, names: Sequence[str]) -> np.ndarray:
        """Return the positions of the parameters `names` in the result of `values`."""
        return np.concatenate([np.empty(0, int), *(self._places[name] for name in names)])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return all the parameters as a vector. `x` may be complex, and have several columns."""
        flat = np.zeros((self._units.size, *x.shape[1:]), x.dtype)
        flat[self._free] = (x.T * self._units[self._free]).T
        for at, part in self._parts:  # a shared parameter must be converted only once
            flat[at] = part.from_search(x[np.searchsorted(self._free, at)])
        if (at := self._limited).size:
            others = {name: flat[i] for name, i in self._others.items()}
            flat[at] = constraints.from_coordinates(self._limits, flat[at], others)
        for at in self._simplexes:
            flat[at] = from_shares(flat[at[:-1]].T).T
        return flat

    def with_jacobian(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `values`, and their Jacobian with shape (values, coordinates)."""
        stepped = self.values(x[:, None] + self._steps)
        return stepped[:, 0].real.copy(), stepped.imag / _COMPLEX_STEP

    def by_name(self, x: Floats) -> Values:
        """Return the parameters at `x` by name."""
        flat = self.values(x)
        return {y.name: flat[self._places[y.name]].reshape(y.shape) for y in self._parameters}

    @np.errstate(all="ignore")
    def coordinates(self, values: Values) -> Floats:
        """Return the coordinates of `values`, moved into the box."""
        natural = np.concatenate([np.ravel(values[x.name]) for x in self._parameters])
        flat = natural.copy()
        others = {name: natural[i] for name, i in self._others.items()}
        flat[self._limited] = constraints.to_coordinates(self._limits, flat[self._limited], others)
        for at, part in self._parts:
            flat[at] = part.to_search(natural[at])
        for at in self._simplexes:
            flat[at[:-1]] = to_shares(natural[at])
        return np.clip(np.nan_to_num(flat / self._units)[self._free], self.lower, self.upper)

    def barrier(self, x: Floats) -> tuple[float, Floats]:
        """Return the summed logarithms of the distances to the bounds, and their gradient."""
        distances = np.array([x - self.lower, self.upper - x])
        return np.log(distances[np.isfinite(distances)]).sum(), 1 / distances[0] - 1 / distances[1]

    def on_bounds(self, at_lower: np.ndarray, at_upper: np.ndarray) -> list[str]:
        """Return a remark that names the coordinates on a bound, if there are any."""
        reached = ", ".join(self.labels[at_lower | at_upper])
        remark = f"On a bound: {reached}. The standard errors treat the bound as known."
        return [remark] if reached else []

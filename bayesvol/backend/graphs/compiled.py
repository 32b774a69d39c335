"""A compiled model together with its data."""

import ctypes
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesvol.backend.graphs import guard
from bayesvol.backend.graphs.machine_code import Key, code_for
from bayesvol.backend.jit import Floats


class Target:
    """A model's log-density as a function of one flat vector.

    The vector holds the parameters, followed by the noise of the latent paths.

    Parameters
    ----------
    graphs
        A function that builds the graphs of the log-density and then of the recorded variables.
    key
        The cache key, which avoids rebuilding the graphs. Two models may share a key only if their
        graphs differ at most in the values of `shared`. If None, the graphs are built each time.
    parameters, paths
        The initial value of each parameter and the shape of each path, keyed by value variable.
    """

    def __init__(
        self,
        graphs: Callable[[], list[Any]],
        key: Key | None,
        parameters: dict[Any, Floats],
        paths: dict[Any, tuple[int, ...]],
        shared: dict[str, Any],
    ) -> None:
        start = parameters | {path: np.zeros(shape) for path, shape in paths.items()}
        self.logp_function = guard.log_density()
        self._code = code_for(graphs, key, list(start))
        names = self._code.entry.shared
        self.data = {name: np.asarray(shared[name].get_value(), float) for name in names}
        self._sizes = [n for x in [*start.values(), *self.data.values()] for n in x.shape]
        self.start = np.concatenate([[], *(x.ravel() for x in start.values())])
        self.parameters = sum(x.size for x in parameters.values())
        self.expand_address = self._code.expand.address
        self._plain = self.buffer()
        # Once glibc has freed a block this large, it stops returning smaller blocks to the system
        # after every gradient evaluation, which would cause repeated page faults.
        np.empty(31 * 2**20, np.uint8)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the log-density and its gradient, or (-inf, zeros) if either is not finite."""
        point, gradient, value = np.array(point, float), np.empty(point.size), np.empty(1)
        if self.logp_function.ctypes(
            point.size, *map(_address, (point, gradient, value)), self._plain.ctypes.data
        ):
            return -np.inf, np.zeros(point.size)
        return float(value[0]), gradient

    def at_each(self, points: Iterable[Floats]) -> tuple[Floats, Floats]:
        """Return the log-densities at `points`, and their gradients as rows."""
        values, gradients = zip(*map(self, points), strict=True)
        return np.array(values), np.array(gradients)

    def replace(self, data: Mapping[str, Floats]) -> None:
        """Give new values, of the same shapes, to those of the named data that the code reads."""
        self.data |= {name: x for name, x in data.items() if name in self.data}
        self._plain = self.buffer()

    def visit(self, recorder: Any, points: Floats, buffer: Floats) -> None:
        """Call `recorder` at each row of `points`, as nutpie would."""
        for point in np.array(points, order="C"):
            recorder.ctypes(
                point.size, 1, _address(point), _address(np.empty(1)), buffer.ctypes.data
            )

    def buffer(self, centre: ArrayLike = (), root: ArrayLike = ()) -> Floats:
        """Return the flat data buffer that the compiled functions read.

        If `centre` and `root` are given, the sampler works in coordinates w such that the
        parameters are `centre + root @ w`.
        """
        header = np.zeros(guard.LOGP_AT + 1)  # `machine_code` describes the layout
        parts = [header, self._sizes, centre, root, *self.data.values()]
        buffer = np.concatenate([np.ravel(part) for part in parts])
        buffer[:2] = buffer.size, np.size(centre)
        buffer.view(np.int64)[guard.LOGP_AT] = self._code.logp.address
        return buffer


def _address(array: Floats) -> Any:
    return ctypes.byref(ctypes.c_double.from_buffer(array if array.size else np.zeros(1)))

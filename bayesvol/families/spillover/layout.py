"""The options of a spillover model, and the names and positions of its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import prod
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesvol.backend.jit import Count, Floats, count
from bayesvol.components.means.var import VAR
from bayesvol.exceptions import SpecificationError
from bayesvol.families.spillover import kernels as kernel
from bayesvol.options import MOST_LAGS, flag, one_of, whole
from bayesvol.params.constraints import SumBelowOne

type Kind = Literal["ueccc", "egarch"]
type Case = Literal["diagonal", "arch", "nonnegative", "unrestricted"]
type Correlation = Literal["constant", "dcc"]

MOST_SERIES = 9  # names such as a12 have one digit for each series
_UNCOUPLED = {"diagonal": "ab", "arch": "b", "nonnegative": "", "unrestricted": ""}


class Blocks(NamedTuple):
    """Views of the blocks of a parameter vector; `rest` holds correlations and any DCC weights."""

    const: np.ndarray
    ar: np.ndarray
    mu: np.ndarray
    a: np.ndarray
    b: np.ndarray
    rest: np.ndarray


class SystemPaths(NamedTuple):
    """The output of `kernels.states`, each with shape (observations, series).

    Attributes
    ----------
    drive, state
        The terms that A and B multiply: e^2 and h, or under EGARCH the centred |z| and ln h.
    """

    e: Floats
    drive: Floats
    state: Floats
    inverse_sd: Floats
    z: Floats


@dataclass(frozen=True)
class Layout:
    """The layout of the parameter vector that `families.spillover.kernels` takes."""

    kind: Kind
    series: int
    var: int
    const: bool
    zero: Sequence[str]
    case: Case
    correlation: Correlation

    def __post_init__(self) -> None:
        one_of("kind", self.kind, ("ueccc", "egarch"))
        one_of("case", self.case, _UNCOUPLED)
        one_of("correlation", self.correlation, ("constant", "dcc"))
        zero = {self.zero} if isinstance(self.zero, str) else set(self.zero or ())
        vars(self).update(
            series=whole("series", self.series, 2, MOST_SERIES),
            var=whole("var", self.var, 0, MOST_LAGS),
            const=flag("const", self.const),
            zero=tuple(sorted(zero, key=str)),
        )
        if unknown := sorted(zero - {*self.cells("a"), *self.cells("b")}, key=str):
            raise SpecificationError(
                f"zero names {unknown[0]!r}, but the entries are a11 to {self.cells('b')[-1]}."
            )

    @property
    def mean(self) -> VAR:
        """The mean equation."""
        return VAR(self.var, self.const)

    @cached_property
    def dcc_limits(self) -> SumBelowOne:
        """The constraint on the DCC weights, which come last in the parameter vector."""
        return SumBelowOne(["dcc_a", "dcc_b"] if self.correlation == "dcc" else [])

    def cells(self, stem: str) -> list[str]:
        """Return the names of a matrix's entries, by rows."""
        return [f"{stem}{i + 1}{j + 1}" for i, j in np.ndindex(self.series, self.series)]

    def crossing(self, stems: str) -> list[str]:
        """Return the names of the off-diagonal entries of A, B or both."""
        return [name for stem in stems for name in self.cells(stem) if name[1] != name[2]]

    @cached_property
    def names(self) -> list[str]:
        indices = range(1, self.series + 1)
        const = [f"const{i}" for i in indices]
        ar = [name for lag in range(self.var) for name in self.cells(f"ar{lag + 1}_")]
        rho = [name for name in self.cells("rho") if name[-2] < name[-1]]
        variance = [f"mu{i}" for i in indices] + self.cells("a") + self.cells("b")
        return [*const, *ar, *variance, *rho, *self.dcc_limits.elements]

    @cached_property
    def free(self) -> np.ndarray:
        """Whether each parameter is estimated; the others are zero."""
        fixed = [*self.zero, *self.crossing(_UNCOUPLED[self.case])]
        if not self.const:
            fixed += self.names[: self.series]
        return ~np.isin(self.names, fixed)

    @cached_property
    def free_names(self) -> list[str]:
        """The names of the estimated parameters."""
        return list(compress(self.names, self.free))

    @cached_property
    def constants(self) -> tuple[Count, int, bool]:
        """The kernels' last arguments: the series count, VAR order and whether it is EGARCH."""
        return count(self.series), self.var, self.kind == "egarch"

    @property
    def title(self) -> str:
        parts = [f"VAR({self.var}) mean"] if self.var else []
        if self.case != "unrestricted":
            parts.append(self.case)
        if self.correlation == "dcc":
            parts.append("DCC")
        parts += [f"{name} = 0" for name in self.zero]
        name = {"ueccc": "UECCC-GARCH", "egarch": "EGARCH"}[self.kind]
        return f"{name} ({', '.join(parts)})" if parts else name

    def vector(self, values: Mapping[str, Any]) -> Floats:
        """Return the named `values` as a parameter vector, with zeros for any that are absent."""
        return np.array([values.get(name, 0.0) for name in self.names], dtype=float)

    def split(self, theta: np.ndarray) -> Blocks:
        """Split `theta` into its blocks along the last axis."""
        n = self.series
        shapes = [(n,), (self.var, n, n), (n,), (n, n), (n, n)]
        parts = []
        at = 0
        for shape in shapes:
            parts.append(theta[..., at : at + prod(shape)].reshape(theta.shape[:-1] + shape))
            at += prod(shape)
        return Blocks._make([*parts, theta[..., at:]])

    def paths(self, y: Floats, theta: Floats) -> SystemPaths:
        """Return the filtered paths for the observations after the first `var`."""
        return SystemPaths(*kernel.states(y, theta, *self.constants))

    def dcc_matrices(self, z: Floats, theta: Floats) -> Floats:
        """Return the DCC matrix Q_t for each row of `z`."""
        *_, matrices = kernel.correlated(z, theta, count(self.series), self.var, True)
        return matrices

    def rescaled(self, theta: np.ndarray, unit: Floats) -> np.ndarray:
        """Return the parameters (last axis) that apply once each series is multiplied by `unit`."""
        scaled = theta.copy()
        ratio = np.outer(unit, 1 / unit)
        const, ar, mu, a, b, _ = self.split(scaled)
        const *= unit
        ar *= ratio
        if self.kind == "egarch":
            mu += (np.eye(self.series) - b) @ (2 * np.log(unit))
        else:
            mu *= unit**2
            a *= ratio**2
            b *= ratio**2
        return scaled

    def rescaling(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return the offset and matrix that express `rescaled` as offset + matrix @ theta."""
        size = len(self.names)
        offset = self.rescaled(np.zeros(size), unit)
        return offset, (self.rescaled(np.eye(size), unit) - offset).T

    def starts(self, y: Floats, weights: Sequence[tuple[float, float]]) -> Floats:
        """Return a row of initial values for each (alpha, beta) in `weights`.

        The mean comes from least squares, and the variances have no spillovers.
        """
        n = self.series
        constants, matrices, residuals = self.mean.least_squares(y)
        e = np.ascontiguousarray(residuals.T)
        level = np.mean(e**2, axis=1)
        alpha, beta = np.transpose(weights)[..., None, None]
        if self.kind == "egarch":
            alpha, beta = 2 * alpha, alpha + beta
        theta = np.zeros((len(weights), len(self.names)))
        const, ar, mu, a, b, rest = self.split(theta)
        const[:] = constants
        ar[:] = matrices
        a[:] = alpha * np.eye(n)
        b[:] = beta * np.eye(n)
        rho = np.asarray(np.corrcoef(e))[np.triu_indices(n, 1)]
        rest[:] = [*rho, 0.03, 0.93] if self.correlation == "dcc" else rho
        theta *= self.free
        if self.kind == "egarch":
            mu[:] = (1 - b.diagonal(0, 1, 2)) * np.log(level)
        else:
            mu[:] = (1 - (a + b).diagonal(0, 1, 2)) * level
        return theta

    def covariances(self, y: Floats, theta: Floats) -> Floats:
        """Return the conditional covariances H_t for the observations after the first `var`."""
        paths = self.paths(y, theta)
        q = self.dcc_matrices(paths.z, theta)
        sd = 1 / paths.inverse_sd / np.sqrt(np.einsum("tii->ti", q))
        return q * sd[:, :, None] * sd[:, None]

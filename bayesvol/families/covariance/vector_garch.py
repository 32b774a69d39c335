"""Vector GARCH(1,1), and co-persistence by its eigenvectors, after Bollerslev and Engle."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from bayesvol.data.frames import SeriesLike
from bayesvol.data.labelled import weights_of
from bayesvol.estimation.optimise import maximise
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.families.copersistence import portfolios
from bayesvol.families.covariance.estimate import Recursion, RecursionEstimate
from bayesvol.families.covariance.kernels import vech_indices
from bayesvol.kernels.decay import decay_of
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag, positive

_MOST_SERIES = 3
_MOST_WEIGHT = 10.0  # between series of unit variance


def vec2(weights: ArrayLike) -> np.ndarray:
    """vech(2 g g' - diag(g)^2), so that a portfolio's variance g'Hg is vec2(g)' vech(H)."""
    g = np.asarray(weights) * 1.0
    rows, columns = vech_indices(g.size)
    return g[rows] * g[columns] * np.where(rows == columns, 1, 2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class VECHEstimate(RecursionEstimate):
    """A fit of vech(H_t) = w + A vech(e e') + B vech(H_{t-1}).

    Attributes
    ----------
    roots
        The eigenvalues of A + B, complex ones included, by falling modulus. All lie inside the
        unit circle if the model is covariance stationary.
    eigenvectors
        The right eigenvectors, of length 1, a column for each root.
    """

    A: Floats
    B: Floats
    roots: np.ndarray
    eigenvectors: np.ndarray

    def eigenvector_condition(
        self, weights: ArrayLike, half_life: float | None = None
    ) -> pd.DataFrame:
        """How far a portfolio is from cancelling each root; a row for each.

        `loading` is |vec2(weights)' v| with both vectors of length 1. The portfolio is
        co-persistent if it is zero for every `persistent` root: one of modulus 1 or more, or with
        at least the given `half_life`.
        """
        held = weights_of(weights, self._returns.names)
        v = vec2(held) / np.linalg.norm(vec2(held))
        limit = 1.0 if half_life is None else decay_of(positive("half_life", half_life))
        columns = {
            "root": self.roots,
            "modulus": abs(self.roots),
            "persistent": abs(self.roots) >= limit,
        }
        return pd.DataFrame(columns | {"loading": abs(v @ self.eigenvectors)})

    def copersistent_vector(self, half_life: float | None = None) -> pd.Series:
        """The weights, the first being 1, that come nearest to cancelling the persistent roots.

        If no root is persistent, the largest is taken. Check the result with
        `eigenvector_condition`, for an exact solution need not exist.
        """
        names = self._returns.names
        chosen = (
            self.eigenvector_condition(np.ones(len(names)), half_life)["persistent"]
            .to_numpy()
            .copy()
        )
        chosen[0] = True

        def loadings(g: Floats) -> Floats:
            products = vec2(g) @ self.eigenvectors[:, chosen] / np.linalg.norm(vec2(g))
            return np.concatenate([products.real, products.imag])

        starts = np.random.default_rng(0).standard_normal((12, len(names)))
        best = min(
            (least_squares(loadings, start) for start in starts), key=lambda found: found.cost
        )
        return pd.Series(best.x / best.x[0], names, name="weight")


def vech(
    y: SeriesLike, *, zero: Sequence[str] = (), lemma1: bool = False, const: bool = True
) -> VECHEstimate:
    """Fit vector GARCH(1,1) to two or three series, starting from the diagonal VEC fit.

    Only the fitted covariances are kept positive definite; forecasts from it may not be.

    Parameters
    ----------
    zero
        Entries of A and B to hold at zero, such as "a23" or "b31". Rows and columns follow vech:
        for two series, 1 is h11, 2 is h21 and 3 is h22.
    lemma1
        Require that some portfolio with weights (1, gamma2, ...) be univariate GARCH(1,1). Its
        weights, `alpha` and `beta` join the parameters.
    """
    recursion = Recursion(y, const)
    size, m, unit = recursion.size, recursion.rows.size, recursion.vech_unit
    if size > _MOST_SERIES:
        raise DataError(
            f"Vector GARCH of {size} series has {m + 2 * m * m} parameters. It takes at most "
            f"{_MOST_SERIES} series; use dvec or copersistence."
        )
    cells = [
        [f"w{i}", *(f"{s}{i}{j}" for s in "ab" for j in range(1, m + 1))] for i in range(1, m + 1)
    ]
    labels, zero = np.array(cells), [zero] if isinstance(zero, str) else list(zero)
    for name in set(zero) - set(labels[:, 1:].ravel()):
        raise SpecificationError(f"zero names {name!r}, but the entries are a11 to b{m}{m}.")
    allowed = ~np.isin(labels, zero)
    free, pivots = allowed.copy(), allowed[:, 1:].argmax(axis=0)
    if flag("lemma1", lemma1):  # in each column, the first entry follows from the others
        if not allowed.any(axis=0).all():
            raise SpecificationError("With lemma1, no column of A or B can be all zero.")
        free[pivots, np.arange(1, 2 * m + 1)] = False

    def law(x: Any) -> Any:
        matrix = np.zeros(free.shape, x.dtype)
        matrix[free] = x[: free.sum()]
        if lemma1:
            v = vec2(np.hstack([1, x[free.sum() : -2]]))
            wanted = np.hstack([x[-2] * v, x[-1] * v]) - v @ matrix[:, 1:]
            matrix[pivots, np.arange(1, 2 * m + 1)] = wanted / v[pivots]
        return matrix

    scale = np.outer(unit, np.hstack([1, 1 / unit, 1 / unit]))

    def natural(x: Any) -> Any:
        extra = (
            [x[free.sum() : -2] * recursion.unit[0] / recursion.unit[1:], x[-2:]] if lemma1 else []
        )
        return np.hstack([(law(x) * scale).T.ravel(), *extra])

    target = recursion.target[recursion.rows, recursion.columns][:, None]
    scalar = np.hstack([0.05 * target, 0.08 * np.eye(m), 0.87 * np.eye(m)])
    if lemma1:
        tried = portfolios.grid(recursion.returns.names, 3, 0.15).weights
        decays = portfolios.ranked(portfolios.fit_all(recursion.e, tried, None, False))
        least = tried[decays.argmin(), 1:] + 1e-3  # a weight of exactly zero may be divided by
        weights = [least, np.full(size - 1, 0.7), np.full(size - 1, -0.7)]
        starts = [np.hstack([scalar[free], gamma, 0.08, 0.87]) for gamma in weights]
    else:
        starts = [recursion.diagonal_law(recursion.search_diagonal(1)[1].x)[free], scalar[free]]
    far = np.full(starts[0].size, np.inf)
    far[free.sum() : -2] = _MOST_WEIGHT
    likelihood = recursion.likelihood(law, -far, far)
    peak = maximise(likelihood, starts)
    if peak.loglik == -np.inf:
        raise SpecificationError("With these zeros no start has a positive-definite covariance.")
    names = [
        *labels.T.ravel(),
        *[*(f"gamma{i + 1}" for i in range(1, size)), "alpha", "beta"] * lemma1,
    ]
    a, b = np.split((law(peak.x) * scale)[:, 1:], 2, axis=1)
    roots, vectors = np.linalg.eig(a + b)
    order = np.argsort(-abs(roots), kind="stable")
    doubts = []
    if np.any(likelihood.bounds_reached(peak.x)):
        doubts.append(
            "A weight of the portfolio is on its bound, so the first series has next to no part "
            "in it. Put another series first."
        )
    return VECHEstimate(
        title="Vector GARCH(1,1)" + " with a univariate portfolio" * lemma1,
        _again=partial(vech, zero=zero, lemma1=lemma1, const=const),
        _equation="vech H[t] = w + A vech(e[t-1] e[t-1]') + B vech H[t-1]",
        A=a,
        B=b,
        roots=roots[order],
        eigenvectors=vectors[:, order],
        **recursion.fields(law, likelihood, peak, list(map(str, names)), natural, doubts),
    )

"""Maximum-likelihood estimation of the covariance recursions: EWMA, DVEC and vector GARCH."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible
from bayesvol.components.distributions.normal import constant_variance_loglik
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import check_fittable, several_series
from bayesvol.exceptions import DataError
from bayesvol.families.covariance.family import BoundRecursion
from bayesvol.inference.mle.likelihood import Likelihood, Maximum, jacobian_of
from bayesvol.inference.mle.multivariate import MultivariateEstimate
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import Inference, inference
from bayesvol.kernels import vector_garch as kernel
from bayesvol.params.values import Values

_MAX_DERIVATIVES = 10**8


class RecursionEstimate(MultivariateEstimate):
    """A fit of EWMA, diagonal VEC or vector GARCH."""

    _bound: BoundRecursion

    def _matrices(self) -> Floats:
        return self._bound.covariances(self._point)

    def _each_matrix(self) -> Iterator[Floats]:
        return self._bound.each_covariance(self._point)

    def _volatility(self, kind: str) -> pd.DataFrame:
        variances = self._bound.variances(self._point)
        return pd.DataFrame(np.sqrt(variances), self.returns.index, self.returns.names)


class RecursionObjective:
    """The centred series at unit variance, with the likelihood of a covariance recursion."""

    def __init__(self, model: Any, y: SeriesLike) -> None:
        self.model = model
        self.returns = several_series(y, ragged=model.family.traits.skips_gaps)
        self.p = model.family.arch_lags
        check_fittable(self.returns)
        values = self.returns.values
        self.size = len(self.returns.names)
        self.centre = np.nanmean(values, axis=0) if model.const else np.zeros(self.size)
        self.unit = np.sqrt(np.nanmean((values - self.centre) ** 2, axis=0))
        self.e = (values - self.centre) / self.unit
        self.rows, self.columns = kernel.vech_indices(self.size)
        self.vech_unit = self.unit[self.rows] * self.unit[self.columns]
        self.target = self.e.T @ self.e / len(self.e)

    def check_size(self, weights: int) -> None:
        """Raise DataError if `weights` coefficients would need too many derivatives in memory."""
        if (count := weights * self.rows.size * len(self.e)) > _MAX_DERIVATIVES:
            raise DataError(
                f"{self.size} series are too many for {self.model.title} on {len(self.e)} "
                f"observations: it needs {count:.2g} derivatives, and the limit is "
                f"{_MAX_DERIVATIVES:.0e}. Use fewer series, bv.classical.dcc or bv.classical.ewma."
            )

    def likelihood(
        self, matrix_of: Callable[[Any], Any], lower: Floats, upper: Floats
    ) -> Likelihood:
        """Return the likelihood of the parameters, within the bounds `lower` and `upper`.

        `matrix_of` maps the parameters, which may be complex, to the kernel's coefficient matrix.
        """
        generic = np.linspace(0.1, 0.2, lower.size)
        jacobian = jacobian_of(lambda x: matrix_of(x).ravel(), generic)
        used = jacobian.any(axis=1).reshape(matrix_of(generic).shape)
        self.check_size(int(used.sum()))

        def terms(x: Floats) -> tuple[Floats, Floats]:
            logp, scores = kernel.terms(self.e, matrix_of(x), self.p, np.nonzero(used))
            return logp, jacobian_of(lambda z: matrix_of(z)[used], x).T @ scores

        return Likelihood(terms, lower, upper)

    def baseline(self) -> float:
        """Return the log-likelihood of a constant covariance, which DVEC and vector GARCH nest."""
        return constant_variance_loglik(len(self.e), self.target)

    def estimate[E: RecursionEstimate](self, kind: type[E], point: Values, results: Inference) -> E:
        """Return the fit of class `kind`; `point` holds its weights or decay."""
        if self.model.const:
            results = results._replace(free=results.free + self.size)
        point = point | {"centre": self.centre, "unit": self.unit}
        return kind.announced(self.model.title, self.model, self.returns, results, point)

    def diagonal_matrix(self, x: Any) -> Any:
        """Return the kernel's coefficient matrix for a diagonal VEC model.

        `x` stacks the lower-triangular factors L for which W, A_i and B_j are L L'.
        """
        factors = np.tril(kernel.unvech(x.reshape(-1, self.rows.size)))
        w, *weights = (factors @ factors.mT)[:, self.rows, self.columns]
        return np.hstack([w[:, None], *map(np.diag, weights)])

    def search_diagonal(self, q: int, nested: Sequence[Floats] = ()) -> tuple[Likelihood, Maximum]:
        """Return the diagonal VEC likelihood and its maximum; `nested` adds initial values."""
        starts = []
        ones = 0.99 + 0.01 * np.eye(self.size)
        for alpha, beta in [(0.05, 0.92), (0.2, 0.6)]:
            beta = beta if q else 0.0
            matrices = [(1 - alpha - beta) * self.target, *[alpha / self.p * ones] * self.p]
            matrices += [beta / max(q, 1) * ones] * q
            starts.append(np.linalg.cholesky(matrices)[:, self.rows, self.columns].ravel())
        starts += nested
        upper = np.full(starts[0].size, np.inf)
        likelihood = self.likelihood(self.diagonal_matrix, -upper, upper)
        return likelihood, maximise(likelihood, starts)


def _maximise_dvec(search: RecursionObjective, q: int) -> tuple[Likelihood, Maximum]:
    """Return the likelihood of DVEC(p, q) and its maximum.

    The estimates with one ARCH lag fewer are initial values too, and so are those with one GARCH
    lag fewer if p <= 2. The fit is therefore no worse than those fits.
    """
    p = search.p
    size = search.rows.size
    nested = []
    # The gradient is zero at a Cholesky factor of zero, so the new lag's factor could never grow.
    tiny = 1e-4 * (search.rows == search.columns)
    if p > 1:
        shorter = copy(search)
        shorter.p = p - 1
        nested.append(np.insert(_maximise_dvec(shorter, q)[1].x, p * size, tiny))
    if q > 1 and p <= 2:
        nested.append(np.append(_maximise_dvec(search, q - 1)[1].x, tiny))
    return search.search_diagonal(q, nested)


def _singularity_note(stems: Sequence[str], x: Floats) -> list[str]:
    """Return a remark naming any matrices on the boundary of positive semi-definiteness."""
    factors = np.tril(kernel.unvech(x.reshape(len(stems), -1)))
    smallest = np.linalg.svdvals(factors).min(axis=1)
    names = [stem.upper() for stem, value in zip(stems, smallest, strict=True) if value < 1e-4]
    if not names:
        return []
    return [
        f"On the bound of positive semi-definiteness: {', '.join(names)}. The entries of such a "
        "matrix are tied to one another, and their standard errors treat that as known."
    ]


@interruptible
def fit_dvec(model: Any, y: SeriesLike) -> RecursionEstimate:
    """Fit the specification of `bv.classical.dvec`."""
    objective = RecursionObjective(model, y)
    objective.check_size((1 + model.p + model.q) * objective.rows.size)
    likelihood, maximum = _maximise_dvec(objective, model.q)
    stems = ["w"]
    for letter, lags in {"a": model.p, "b": model.q}.items():
        stems += [f"{letter}{i + 1}" if lags > 1 else letter for i in range(lags)]
    cells = [f"[{i + 1},{j + 1}]" for i, j in zip(objective.rows, objective.columns, strict=True)]

    def natural(x: Any) -> Any:
        matrix = objective.diagonal_matrix(x)
        return np.hstack([matrix[:, 0] * objective.vech_unit, matrix[:, 1:].sum(axis=0)])

    names = [stem + cell for stem in stems for cell in cells]
    point = {"weights": objective.diagonal_matrix(maximum.x)}
    remarks = _singularity_note(stems, maximum.x)
    results = inference(likelihood, maximum, names, natural, (), objective.baseline(), remarks)
    return objective.estimate(RecursionEstimate, point, results)

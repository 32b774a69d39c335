"""The likelihood of any recursion under any error law, as the search for its maximum sees it."""

from functools import cache
from typing import NamedTuple

import numpy as np

from bayesvol.core.part import BoundNotes, Part
from bayesvol.estimation.likelihood import Likelihood, Peak, jacobian_of
from bayesvol.estimation.optimise import maximise
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.mean import Regression
from bayesvol.laws.base import ErrorLaw
from bayesvol.variances.base import VarianceRecursion


class Parts(NamedTuple):
    """A vector, cut into what belongs to the mean, to the recursion and to the law."""

    mean: np.ndarray
    recursion: np.ndarray
    law: np.ndarray


class Search:
    """The data are scaled to unit variance, and each part has its own coordinates."""

    def __init__(
        self, mean: Regression, recursion: VarianceRecursion, law: ErrorLaw, start: int
    ) -> None:
        self.recursion, self.law, self.start = recursion, law, start
        self.rough = mean.least_squares()[0]
        self.unit = float(np.sqrt(np.nanmean(mean.residuals(self.rough) ** 2)))
        self.e = mean.residuals(self.rough)[mean.ar :] / self.unit
        # The mean moves along orthonormal directions, whatever its regressors' units and origins.
        basis, triangle = np.linalg.qr(mean.slopes(self.rough)[:, mean.ar :].T)
        self.design = np.sqrt(len(basis)) * basis.T.copy()
        self.steps = np.sqrt(len(basis)) * self.unit * np.linalg.inv(triangle)
        far = np.full(mean.size, np.inf)
        lowers, uppers = zip(
            (-far, far), recursion.search_bounds(), law.search_bounds(), strict=True
        )
        self._ends = mean.size, mean.size + lowers[1].size
        self.likelihood = Likelihood(self._terms, np.hstack(lowers), np.hstack(uppers))

    def parts(self, x: np.ndarray) -> Parts:
        """Of a point, or of anything laid out like one."""
        first, second = self._ends
        return Parts(x[:first], x[first:second], x[second:])

    def starts(self) -> list[Floats]:
        """The recursion's own, with the mean at least squares."""
        shape, mean = np.array(self.law.start(), float), np.zeros(self.rough.size)
        variance, of_law, found = float(self.law.moment(2, shape)), self.law.to_search(shape), []
        for start in self.recursion.starts():
            theta = self.recursion.for_error_variance(np.array(start, float), variance)
            found.append(np.hstack([mean, self.recursion.to_search(theta), of_law]))
        return found

    def extended(self, nested: "Search", x: Floats) -> Floats:
        """The point here that is the same model as `x` is in a search with fewer terms."""
        parts = nested.parts(x)
        simpler = nested.recursion.from_search(parts.recursion)
        theta = self.recursion.extended(nested.recursion, simpler)
        return np.hstack([parts.mean, self.recursion.to_search(theta), parts.law])

    def natural(self, x: np.ndarray) -> np.ndarray:
        """The parameters in the caller's unit; it takes complex arguments too."""
        parts = self.parts(x)
        theta = self.recursion.rescaled(self.recursion.from_search(parts.recursion), self.unit**2)
        mean = self.rough + self.steps @ parts.mean
        return np.hstack([mean, theta, self.law.from_search(parts.law)])

    def on_bounds(self, x: Floats) -> BoundNotes:
        """What it means that estimates are on their bounds."""
        at_lower, at_upper = map(self.parts, self.likelihood.bounds_reached(x))
        first = self.recursion.on_bounds(at_lower.recursion, at_upper.recursion)
        second = self.law.on_bounds(at_lower.law, at_upper.law)
        return BoundNotes([*first.doubts, *second.doubts], [*first.remarks, *second.remarks])

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        parts, loops = self.parts(x), self.recursion.compiled
        theta, shape = self.recursion.from_search(parts.recursion), self.law.from_search(parts.law)
        e, orders = self.e - parts.mean @ self.design, (self.recursion.p, self.recursion.q)
        h = loops.variances(e, theta, *orders, self.start, 0)
        logp, g_e, g_h, g_shape = self.law.shock_kernel.at(e, h, shape)
        slopes = loops.variance_slopes(e, -self.design, theta, h, *orders, self.start)
        through_h = self.parts(g_h * slopes)
        scores = [
            through_h.mean - g_e * self.design,
            _in_search(self.recursion, parts.recursion, through_h.recursion),
            _in_search(self.law, parts.law, g_shape),
        ]
        return logp, np.concatenate(scores)


def climb(
    mean: Regression, recursion: VarianceRecursion, law: ErrorLaw, start: int
) -> tuple[Search, Peak]:
    """The search also starts from the fits that it nests, so that it ends no lower than they."""

    @cache
    def highest(recursion: VarianceRecursion) -> tuple[Search, Peak]:
        search, simpler = Search(mean, recursion, law, start), map(highest, recursion.nested())
        starts = search.starts() + [search.extended(nested, peak.x) for nested, peak in simpler]
        return search, maximise(search.likelihood, starts)

    return highest(recursion)


def _in_search(part: Part, x: Floats, scores: Floats) -> Floats:
    """Scores in a part's parameters, as scores in its coordinates `x`."""
    return jacobian_of(part.from_search, x).T @ scores

"""The log-likelihood of any recursion and error distribution, in the optimiser's coordinates."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.component import BoundNotes
from bayesvol.components.distributions.choice import extended_shape
from bayesvol.components.volatility.abilities import MeasureDriven
from bayesvol.components.volatility.base import VarianceRecursion
from bayesvol.data.returns import Returns
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.sample import Loops, Paths, presample_level
from bayesvol.inference.mle.likelihood import Likelihood
from bayesvol.kernels.mean import residuals
from bayesvol.kernels.polynomials import from_partial, to_partial
from bayesvol.registry import is_built_in

_EMPTY = np.empty(0)
_MAX_CUSPS = 40
_FLAT_VOLATILITY = 0.01  # the coefficient of variation of a volatility that is nearly constant
_COLLAPSED_LOG_VARIANCE = np.log(1e-8)  # relative to the typical variance
_MAX_MA_PARTIAL = 0.9999  # this bound on the partial autocorrelations keeps the MA invertible


class Parts(NamedTuple):
    """A parameter vector split by model component, in the order of the summary table."""

    mean: np.ndarray
    ma: np.ndarray
    premium: np.ndarray
    recursion: np.ndarray
    law: np.ndarray
    factors: np.ndarray


class Directions(NamedTuple):
    """An orthogonal basis of some regressors, which frees the optimiser from their units.

    Attributes
    ----------
    design
        The orthogonalised regressors, one row for each direction, with a mean square of 1.
    steps
        The change in the original coefficients for a unit step in each direction (column).
    """

    design: Floats
    steps: Floats

    @classmethod
    def of(cls, regressors: Floats) -> "Directions":
        """Return the basis of `regressors`, which has a row for each regressor."""
        if not len(regressors):
            return cls(regressors, np.empty((0, 0)))
        basis, triangle = np.linalg.qr(regressors.T)
        size = np.sqrt(len(basis))
        return cls(size * basis.T.copy(), size * np.linalg.inv(triangle))

    def least_squares(self, y: Floats) -> Floats:
        """Return the least-squares coefficients of `y` on the original regressors."""
        return self.steps @ (self.design @ y) / y.size


class ScaledData:
    """The observations that enter the likelihood, scaled to unit residual variance."""

    def __init__(self, family: GARCHDefinition, returns: Returns) -> None:
        regression = family.mean.regression(returns)
        skip = family.mean.ar
        linear = regression._replace(ma=0)
        self.mean = Directions.of(linear.slopes(np.zeros(linear.size))[:, skip:])
        if family.mean.ma:
            pilot = family.mean.least_squares(returns)[0]
        else:
            pilot = self.mean.least_squares(linear.y[skip:])
        shocks = regression.residuals(pilot)[skip:]
        self.unit = float(np.sqrt(np.mean(shocks**2)))
        self.rough = pilot[: linear.size]
        self.rough_ma = pilot[linear.size :]
        self.u = linear.residuals(self.rough)[skip:] / self.unit
        self.factors = Directions.of(returns.centred_variance_x[:, skip:])
        self.measure = returns.log_realized[skip:] - 2 * np.log(self.unit)
        self.level = presample_level(family, returns, shocks) / self.unit**2


class GARCHObjective:
    """The GARCH log-likelihood, in coordinates in which every constraint is a box bound."""

    def __init__(self, family: GARCHDefinition, data: ScaledData) -> None:
        self.family = family
        self.data = data
        self.loops = Loops.of(family, skip=0)
        self.recursion = family.recursion
        self.law = family.distribution
        self.density = family.distribution.shock_kernel
        self.measurement = self.recursion.measurement
        shape_names = [x.name for x in self.law.parameters()]
        self._read_shape = [shape_names.index(name) for name in self.recursion.reads_shape]

        def within(size: int, most: float = np.inf) -> tuple[Floats, Floats]:
            return np.full(size, -most), np.full(size, most)

        lowers, uppers = zip(
            within(data.rough.size),
            within(family.mean.ma, _MAX_MA_PARTIAL),
            within(int(bool(family.mean.in_mean))),
            self.recursion.search_bounds(),
            self.law.search_bounds(),
            within(len(data.factors.design)),
            strict=True,
        )
        ends = np.cumsum([0, *map(len, lowers)]).tolist()
        self._chaotic: dict[bytes, bool] = {}
        self._slices = [slice(*pair) for pair in pairwise(ends)]
        # A user-defined density may have its kink away from zero, and then every parameter can move
        # an error across it.
        all_kinked = self.law.has_cusp and not is_built_in(self.law)
        self.likelihood = Likelihood.by_differences(
            self._pointwise,
            self._total,
            np.hstack(lowers),
            np.hstack(uppers),
            kinked=(ends[-1] if all_kinked else ends[3]) if family.has_kinks else 0,
            spurious=self._is_spurious,
        )

    def parts(self, x: np.ndarray) -> Parts:
        """Split a parameter vector, or any array with the same layout, by model component."""
        return Parts(*[x[at] for at in self._slices])

    def starts(self) -> list[Floats]:
        """Return the recursion's initial values, each with the least-squares mean."""
        shape = np.array(self.law.start(), float)
        template = self.parts(np.zeros(self.likelihood.lower.size))
        ma = to_partial(self.data.rough_ma, -1)
        template = template._replace(ma=ma, law=self.law.to_search(shape))
        variance = float(self.law.moment(2, shape))
        initial_values = []
        for start in self.recursion.starts():
            theta = self.recursion.for_error_variance(np.array(start, float), variance)
            if isinstance(self.recursion, MeasureDriven):
                theta = self.recursion.for_measure_level(
                    theta, float(np.nanmean(self.data.measure))
                )
            parts = template._replace(recursion=self.recursion.to_search(theta))
            initial_values.append(np.concatenate(parts))
        return initial_values

    def extended(self, nested: "GARCHObjective", x: Floats) -> Floats:
        """Return the coordinates at which this model equals the `nested` model at `x`."""
        parts = nested.parts(x)
        theta = nested.recursion.from_search(parts.recursion)
        if self.recursion != nested.recursion:
            theta = self.recursion.extended(nested.recursion, theta)
        shape = extended_shape(self.law, nested.law, nested.law.from_search(parts.law))
        extended = parts._replace(
            premium=np.append(parts.premium, 0.0)[: bool(self.family.mean.in_mean)],
            recursion=np.nan_to_num(self.recursion.to_search(theta)),
            law=self.law.to_search(shape),
        )
        return np.hstack(extended)

    def natural(self, x: np.ndarray) -> np.ndarray:
        """Return the parameters in the data's unit, at coordinates `x` that may be complex."""
        values = self.values(self.parts(x))
        data = self.data
        in_unit = Parts(
            mean=data.rough + data.unit * data.mean.steps @ values.mean,
            ma=values.ma,
            premium=values.premium / (data.unit if self.family.mean.in_mean == "variance" else 1.0),
            recursion=self.recursion.rescaled(values.recursion, data.unit**2),
            law=values.law,
            factors=data.factors.steps @ values.factors,
        )
        return np.concatenate(in_unit)

    @np.errstate(all="ignore")
    def coordinates(self, natural: Floats) -> Floats:
        """Return the optimiser's coordinates of these parameters; the inverse of `natural`."""
        values = self.parts(natural)
        data = self.data
        theta = self.recursion.rescaled(values.recursion, data.unit**-2)
        parts = Parts(
            mean=np.linalg.solve(data.mean.steps, values.mean - data.rough) / data.unit,
            ma=to_partial(values.ma, -1),
            premium=values.premium * (data.unit if self.family.mean.in_mean == "variance" else 1.0),
            recursion=np.nan_to_num(self.recursion.to_search(theta)),  # a share of zero is 0 / 0
            law=self.law.to_search(values.law),
            factors=np.linalg.solve(data.factors.steps, values.factors),
        )
        return np.concatenate(parts)

    def on_bounds(self, x: Floats) -> BoundNotes:
        """Return warnings and remarks on estimates at their bounds or an irregular likelihood."""
        at_lower, at_upper = map(self.parts, self.likelihood.bounds_reached(x))
        recursion_notes = self.recursion.on_bounds(at_lower.recursion, at_upper.recursion)
        distribution_notes = self.law.on_bounds(at_lower.law, at_upper.law)
        warnings = [*recursion_notes.doubts, *distribution_notes.doubts]
        if self._is_chaotic(x):
            warnings.append(
                "At these estimates the recursion is not invertible (it never forgets its initial "
                "value), so the likelihood is chaotic and its maximum is unreliable. Use more "
                "data, 'tarch' or the Bayesian fit."
            )
        if self._has_flat_volatility_in_mean(x):
            warnings.append(
                "The fitted volatility is nearly constant, so in_mean cannot be separated from "
                "const, and both may grow without limit. Fit the model without in_mean."
            )
        if at_lower.ma.any() or at_upper.ma.any():
            warnings.append("The moving average has a unit root. Try fewer lags in the mean.")
        remarks = [*recursion_notes.remarks, *distribution_notes.remarks]
        # Only the parameter names of built-in components are known.
        built_in = is_built_in(self.law) and is_built_in(self.recursion)
        if built_in and self.likelihood.kinked and (power := self._least_power(x)) < 1:
            # For a power of 0.5 or less, the Fisher information of the mean is infinite.
            notes = remarks if power > 0.5 else warnings
            caveat = "are approximate" if power > 0.5 else "are unreliable"
            notes.append(
                f"With a power of {power:.2f}, the likelihood has a cusp wherever a shock is zero, "
                f"so the standard errors {caveat}, especially those of the mean. The Bayesian fit "
                "does not need them."
            )
        return BoundNotes(warnings, remarks)

    def cusps(self, x: Floats, direction: Floats) -> Floats:
        """Return the shortest steps along `direction` that make a shock zero.

        These are cusps of the likelihood if shocks are raised to a power below 1. Otherwise the
        result is empty.
        """
        if self._least_power(x) >= 1:
            return np.empty(0)
        e = self.paths_at(x).e
        steps = np.unique(1e-6 * e / (e - self.paths_at(x + 1e-6 * direction).e))
        steps = steps[np.abs(steps) < 1]
        return steps[np.argsort(np.abs(steps))[:_MAX_CUSPS]]

    def _least_power(self, x: Floats) -> float:
        """Return the smallest power of |e| in the APARCH recursion or the GED density."""
        values = self.values(self.parts(x))
        named = self.recursion.by_name(values.recursion) | self.law.by_name(values.law)
        return float(min(named.get("delta", 2.0), named.get("shape", 2.0)))

    def has_collapsed(self, x: Floats) -> bool:
        """Return whether the variance regressors have driven an observation's variance to zero."""
        factors = self.parts(x).factors
        if not factors.size:
            return False
        log_factors = factors @ self.data.factors.design
        return bool(log_factors.min() - np.median(log_factors) < _COLLAPSED_LOG_VARIANCE)

    def _has_flat_volatility_in_mean(self, x: Floats) -> bool:
        if not (self.family.mean.in_mean and self.family.mean.const):
            return False
        volatility = np.sqrt(self.paths_at(x).h)
        return bool(volatility.std() < _FLAT_VOLATILITY * volatility.mean())

    def _is_spurious(self, x: Floats) -> bool:
        return self._is_chaotic(x) or self.has_collapsed(x)

    def _is_chaotic(self, x: Floats) -> bool:
        if type(self.recursion).is_chaotic is VarianceRecursion.is_chaotic:
            return False
        if (key := x.tobytes()) not in self._chaotic:
            values = self.values(self.parts(x))
            e, h, _, _ = self.paths(values)[0]
            self._chaotic[key] = self.recursion.is_chaotic(values.recursion, e / np.sqrt(h))
        return self._chaotic[key]

    def values(self, x: Parts) -> Parts:
        """Convert the optimiser's coordinates to the parameter values that the kernels take."""
        theta = self.recursion.from_search(x.recursion)
        shape = self.law.from_search(x.law)
        return Parts(x.mean, _moving_average(x.ma), x.premium, theta, shape, x.factors)

    def paths(self, values: Parts) -> tuple[Paths, tuple[Floats, Floats, float, Floats]]:
        """Return the paths of the recursion, and the arguments that its adjoint also takes."""
        data = self.data
        u = residuals(data.u, data.mean.design, 0.0, _EMPTY, values.mean, _EMPTY)
        factors = values.factors @ data.factors.design if values.factors.size else values.factors
        premium = float(values.premium[0]) if values.premium.size else 0.0
        theta = values.recursion
        if self._read_shape:
            theta = np.append(theta, values.law[self._read_shape])
        shared = factors, values.ma, premium, theta
        outputs = self.loops.paths(u, *shared, data.measure, data.level, *self.loops.constants)
        return Paths(*outputs), shared

    def paths_at(self, x: Floats) -> Paths:
        """Return the paths of the recursion at the optimiser's coordinates `x`."""
        return self.paths(self.values(self.parts(x)))[0]

    def _pointwise(self, x: Floats) -> Floats:
        values = self.values(self.parts(x))
        (e, h, _, _), (factors, *_, theta) = self.paths(values)
        logp = self.density.at(e, h, values.law)[0]
        if self.measurement:
            logp += self.measurement.terms(self.data.measure, e, h, factors, theta, 0)[0]
        return logp

    def _total(self, x: Floats) -> tuple[float, Floats]:
        data = self.data
        parts = self.parts(x)
        values = self.values(parts)
        paths, shared = self.paths(values)
        logp, g_e, g_h, g_shape = self.density.at(paths.e, paths.h, values.law)
        direct_factors = direct_theta = 0.0
        if self.measurement:
            measure_logp, direct_e, direct_h, direct_factors, direct_theta = self.measurement.terms(
                data.measure, paths.e, paths.h, shared[0], values.recursion, 0
            )
            logp = logp + measure_logp
            g_e = g_e + direct_e
            g_h = g_h + direct_h
        g_u, g_factors, g_ma, g_premium, g_theta = self.loops.adjoint(
            *shared, data.level, *paths, g_e, g_h, *self.loops.constants
        )
        g_shape = g_shape.sum(axis=1)
        if self._read_shape:
            g_shape[self._read_shape] += g_theta[parts.recursion.size :]
            g_theta = g_theta[: parts.recursion.size]
        gradient = np.empty(x.size)
        blocks = self.parts(gradient)
        blocks.mean[:] = -(data.mean.design @ g_u)
        blocks.premium[:] = g_premium
        recursion_jacobian = self.recursion.search_jacobian(parts.recursion)
        blocks.recursion[:] = (g_theta + direct_theta) @ recursion_jacobian
        blocks.law[:] = g_shape @ self.law.search_jacobian(parts.law)
        if g_ma.size:
            derivatives = [_moving_average(z).imag for z in parts.ma + 1e-20j * np.eye(g_ma.size)]
            blocks.ma[:] = 1e20 * np.array(derivatives) @ g_ma
        if g_factors.size:
            blocks.factors[:] = data.factors.design @ (g_factors + direct_factors)
        return logp.sum(), gradient


def _moving_average(partials: np.ndarray) -> np.ndarray:
    if partials.size < 2:
        return partials
    coefficients = from_partial(partials + 0j, -1)
    return coefficients if np.iscomplexobj(partials) else coefficients.real.copy()

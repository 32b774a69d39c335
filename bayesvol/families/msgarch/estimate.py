"""The maximum-likelihood fit of a Markov-switching GARCH model, from many initial values."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from bayesvol.backend.jit import Floats, count
from bayesvol.backend.parallel import interruptible, one_blas_thread
from bayesvol.components.regimes import STAYS
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError
from bayesvol.families.garch.mle.standardising import Standardised
from bayesvol.families.garch.sample import Loops
from bayesvol.families.msgarch.definition import MSGARCHDefinition
from bayesvol.families.msgarch.sample import Filter
from bayesvol.inference.mle.box import Box
from bayesvol.inference.mle.generic import GenericEstimate
from bayesvol.inference.mle.likelihood import Likelihood
from bayesvol.inference.mle.multistart import local_maxima
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import inference
from bayesvol.kernels import hamilton
from bayesvol.kernels.mean import residuals_adjoint
from bayesvol.model.contract import BoundModel
from bayesvol.model.specification import Specification
from bayesvol.params.labels import element_labels, labels_of
from bayesvol.params.values import Values

STARTS = 32  # for each regime after the first
_DEPARTURES = (0.003, 0.02, 0.1, 0.5, 0.9)  # initial probabilities of leaving a regime
_COLLAPSED, _EXPLODED = 1e-3, 1e6  # a regime's variance, relative to the sample's
_FEWEST = 10  # observations in a regime
_CLOSE = 2.0  # a difference in log-likelihood that is not significant
_EMPTY = np.empty(0)


class Objective:
    """The log-likelihood and its gradient, in coordinates in which the constraints are a box."""

    def __init__(self, bound: BoundModel[MSGARCHDefinition]) -> None:
        self.family = family = bound.family
        self.data = data = bound.data
        self.regression = family.mean.regression(data)
        pilot, errors = family.mean.least_squares(data)
        self.variance = float(np.nanmean(self.regression.residuals(pilot) ** 2))
        self.pilot = family.mean.by_name(data, pilot)
        units = family.mean.by_name(data, errors * np.sqrt(len(data)) / 3)
        shapes = {}
        for regime in family.regimes:
            distribution = regime.garch.distribution
            shapes[tuple(regime.names[x.name] for x in distribution.parameters())] = distribution
        self.typical = self.initial_values(np.random.default_rng(0), 0, lasting=True)
        self.box = box = Box(bound, self.typical, units, shapes)
        self._parts = [
            (x, Loops.of(x.garch, family.mean.ar), x.garch.distribution.shock_kernel,
             box.places([x.names[name] for name in x.garch.step_parameters]),
             box.places([x.names[y.name] for y in x.garch.distribution.parameters()]))
            for x in family.regimes
        ]  # fmt: skip
        self._constants = family.traits.lags, count(len(family.regimes))
        has_kinks = any(x.garch.has_kinks for x in family.regimes)
        limits = box.lower, box.upper, pilot.size * has_kinks, self.is_spurious
        self.likelihood = Likelihood.by_differences(self._pointwise, self._total, *limits)

    def initial_values(self, rng: np.random.Generator, i: int, lasting: bool) -> Values:
        """Return the i-th initial values. The first are typical, and the rest vary at random."""
        values = dict(self.pilot)
        size = len(self.family.regimes)
        log_levels = np.linspace(-1, 1, size) * (rng.uniform(0.1, 1.5) if i else 0.7)
        if i and len(set(self.family.kinds)) > 1:  # any kind may be the calmest
            rng.shuffle(log_levels)
        for k, regime in enumerate(self.family.regimes):
            recursion = regime.garch.recursion
            distribution = regime.garch.distribution
            theta = rng.choice(recursion.starts()) if i else recursion.first_guess()
            theta = 0.95 * theta + 0.05 * recursion.first_guess()  # away from the bounds
            level = self.variance * np.exp(log_levels[k])
            own = recursion.by_name(recursion.rescaled(theta, level))
            own |= distribution.by_name(np.array(distribution.start()))
            values |= {regime.names[name]: x for name, x in own.items()}
            leaves = rng.choice(_DEPARTURES[: 2 if lasting else None]) if i else 0.01
            row = np.where(np.arange(size) == k, 1 - leaves, leaves / (size - 1))
            values[self.family.chain.parameters[k].name] = row
        return values

    def maxima(self, starts: int, log_prior: Any = None) -> list[Any]:
        """Return the local maxima from that many initial values, from the highest."""
        rng = np.random.default_rng(0)
        points = [self.initial_values(rng, i, log_prior is not None) for i in range(starts)]
        if ends := local_maxima(self.likelihood, map(self.box.coordinates, points), log_prior):
            return ends
        raise DataError("The log-likelihood is not finite at any initial values. Check the data.")

    def posterior_mode(self) -> Values:
        """Return roughly the highest mode under the default prior, which favours long stays."""
        chain = self.family.chain
        diagonal = self.box.places([x.name for x in chain.parameters])[:: chain.size + 1]

        def log_prior(x: Floats) -> tuple[float, Floats]:
            values, jacobian = self.box.with_jacobian(x)
            barrier, gradient = self.box.barrier(x)
            stays = values[diagonal]
            gradient = gradient + STAYS / stays @ jacobian[diagonal]
            return barrier + STAYS * np.log(stays).sum(), gradient

        return self.box.by_name(self.maxima(STARTS // 4 * (chain.size - 1), log_prior)[0].x)

    def is_spurious(self, x: Floats) -> bool:
        """Return whether a regime's variance has collapsed where it holds, or is unstable."""
        values = self.box.by_name(x)
        _, h, _, predicted, ratios = Filter.of(self.family, self.data, values)
        counts = (predicted * ratios * (h < _COLLAPSED * self.variance)).sum(axis=1)
        # An unstable recursion can fit the sample, but explodes on the same shocks in reverse.
        backwards = Filter.of(self.family, self.data.rows(slice(None, None, -1)), values).h
        is_unstable = (np.fmax(h, backwards) > _EXPLODED * self.variance).any()
        return bool(is_unstable or (counts > 0.5 * (predicted * ratios).sum(axis=1)).any())

    def _pointwise(self, x: Floats) -> Floats:
        terms = Filter.of(self.family, self.data, self.box.by_name(x)).terms
        return terms[self.family.traits.lags :]

    def _total(self, x: Floats) -> tuple[float, Floats]:
        values, jacobian = self.box.with_jacobian(x)
        regression = self.regression
        size = len(self._parts)
        e = regression.residuals(values[: regression.size])
        transition = values[-size * size :].reshape(size, size)
        runs = []
        for regime, loops, density, of_step, of_shape in self._parts:
            theta = values[of_step]
            shared = _EMPTY, _EMPTY, 0.0, theta
            level = regime.first_variance(theta)
            paths = loops.paths(e, *shared, _EMPTY, level, *loops.constants)
            runs.append((*density.at(e, paths[1], values[of_shape]), shared, level, paths))
        logp = np.array([run[0] for run in runs])
        terms, predicted, ratios = hamilton.forward(logp, transition, *self._constants)
        filtered = transition, predicted, ratios, np.ones(e.size)
        smoothed, g_transition = hamilton.backward(*filtered, *self._constants)
        gradient = np.zeros(values.size)
        gradient[-size * size :] = g_transition.ravel()
        g_shocks = np.zeros(e.size)
        for part, run, weights in zip(self._parts, runs, smoothed, strict=True):
            regime, loops, _, of_step, of_shape = part
            _, g_e, g_h, g_shape, shared, level, paths = run
            g_h = weights * g_h
            g_u, *_, g_theta = loops.adjoint(
                *shared, level, *paths, weights * g_e, g_h, *loops.constants
            )
            if regime.is_stationary:
                g_theta += _through_first_variance(shared[-1], level, g_theta, g_h, paths[1])
            g_shocks += g_u
            gradient[of_step] += g_theta
            gradient[of_shape] += g_shape @ weights
        if regression.size:
            _, ar, _, ma = regression.split(values[: regression.size])
            g_const, *others = residuals_adjoint(regression.y, regression.x, ar, ma, e, g_shocks)
            gradient[: regression.size] = np.concatenate([[g_const] * regression.const, *others])
        return terms.sum(), gradient @ jacobian


def _through_first_variance(
    theta: Floats, level: float, g_theta: Floats, g_h: Floats, h: Floats
) -> Floats:
    """Return the gradient in `theta` that passes through the unconditional variance `level`.

    h is linear in omega, alpha, gamma and `level` together, so Euler's theorem gives the last
    gradient from the others.
    """
    g_log_level = np.nansum(g_h * h) - theta[:-1] @ g_theta[:-1]
    derivatives = [1, level, level / 2, level] if theta.size > 3 else [1, level, level]
    return g_log_level / theta[0] * np.array(derivatives)


@interruptible
def estimate(model: Specification, data: Returns) -> GenericEstimate:
    """Fit `model` to its checked `data`, and say if other maxima are close or spurious."""
    family = cast(MSGARCHDefinition, model.family)
    bound: Any = family.bound_to(data)
    bound.advise()
    objective = Objective(bound)
    box = objective.box
    likelihood = objective.likelihood
    with one_blas_thread, np.errstate(all="ignore"):
        search = Objective(family.bound_to((scaled := Standardised.of(data)).data))
        ends = search.maxima(STARTS * (len(family.regimes) - 1))
        best, *others = [end for end in ends if not search.is_spurious(end.x)] or ends
        point = scaled_point = search.box.by_name(best.x)
        for regime in family.regimes:
            own = scaled.in_unit(regime.garch, regime.own(scaled_point))
            point = point | {regime.names.get(name, name): x for name, x in own.items()}
        maximum = maximise(likelihood, [box.coordinates(bound.from_calmest(point, bound.orders))])
    remarks = box.on_bounds(*likelihood.bounds_reached(maximum.x))
    is_spurious = objective.is_spurious(maximum.x)
    warnings = []
    if is_spurious or best is not ends[0]:
        warnings.append(
            "The likelihood is highest where a regime collapses to a variance of nearly zero, as "
            "stale prices allow, or where its recursion is unstable. These estimates are "
            f"{'' if is_spurious else 'not '}at such a point."
        )
    counts = bound.regime_paths(box.by_name(maximum.x)).smoothed.sum(axis=1)
    if counts.min() < _FEWEST:
        warnings.append(
            f"Regime {counts.argmin() + 1} has collapsed to about {counts.min():.0f} observations, "
            "which cannot determine its parameters. Try fewer regimes, or t errors."
        )
    if others and (gap := best.value - others[0].value) < _CLOSE:
        warnings.append(
            f"The likelihood has several maxima of similar height: the next is {gap:.2f} lower. "
            "The data do not determine the regimes, and the standard errors ignore that."
        )
    maximum = replace(maximum, converged=maximum.converged and not is_spurious)
    labels = element_labels(bound.parameters, labels_of(data))
    results = inference(likelihood, maximum, labels, box.values, warnings, remarks=remarks)
    return GenericEstimate.announced(model.title, model, data, results, box.by_name(maximum.x))

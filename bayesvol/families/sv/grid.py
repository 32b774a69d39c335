"""The exact grid filter for SV with any errors, jumps, volatility in mean or a realized measure.

`inference.filtering.sv_filters` has a faster filter for normal or Student errors with none of these
extensions.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats, kernel
from bayesvol.components.measurement import dependence
from bayesvol.data.returns import Returns
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.families.sv.observation import Observation
from bayesvol.kernels.elementary import add_multiple, exp, total
from bayesvol.kernels.student import normal_log_density
from bayesvol.params.values import Values, log_factors, shocks

_BLOCK = 64  # observations that share one grid
_REACH = 8.5  # standard deviations of a shock that the transition covers
_LANES = 8  # a loop whose length is a multiple of this needs no scalar remainder
_ROOT_2PI = math.sqrt(2 * math.pi)
_NEGLIGIBLE = 1e-20
_MAX_LOST_MASS = 1e-10
_MARGIN = 8.0
_MAX_MARGIN = 1000.0  # in standard deviations of a shock, beyond the range that has mass


class Forecasts(NamedTuple):
    """The log predictive density, residual and variance of each one-step forecast of the return.

    The residual and variance may be rescaled together, since only the standardised residual is
    used.
    """

    scores: Floats
    errors: Floats
    variances: Floats


@kernel
def _advance(
    mass: Floats, heights: Floats, centres: Floats, spreads: Floats
) -> tuple[Floats, float]:
    """Filter the probability `mass` forward on a grid.

    Return the mass before each observation and after the last, and the largest mass lost off the
    grid at any step.

    The other arrays have shape (components, observations, points). Each component weights a point
    by its likelihood, `heights`, and moves it by a normal distribution whose mean and standard
    deviation, `centres` and `spreads`, are in grid steps.
    """
    components, dates, size = heights.shape
    masses = np.zeros((dates + 1, size))
    lost = 0.0
    add_multiple(masses[0], 1.0, mass)
    for t in range(dates):
        evidence = 0.0
        for k in range(components):
            for i in range(size):
                evidence += masses[t, i] * heights[k, t, i]
        for k in range(components):
            for i in range(size):
                share = masses[t, i] * heights[k, t, i] / evidence
                if share > _NEGLIGIBLE:
                    centre = centres[k, t, i]
                    spread = spreads[k, t, i]
                    first = int(min(max(centre - _REACH * spread + 1, 0.0), size))
                    width = _LANES * math.ceil(2 * _REACH * spread / _LANES)
                    reached = masses[t + 1, first : first + width]
                    height = share / (spread * _ROOT_2PI)
                    offset = (first - centre) / spread
                    spacing = 1 / spread
                    for j in range(reached.size):
                        reached[j] += height * exp(-0.5 * (offset + j * spacing) ** 2)
                    if i == 0 or i == size - 1:  # the posterior may extend beyond the grid
                        lost = max(lost, share)
        deficit = abs(1.0 - total(masses[t + 1]))
        lost = max(lost, deficit) if deficit == deficit and evidence > 0 else 1.0
        if lost > _MAX_LOST_MASS:
            break
    return masses, lost


class _Grid:
    """A grid filter for an AR(1) log-variance, whose deviations from mu are multiples of `step`.

    The trapezoid rule converges geometrically on these integrands, as in
    `inference.filtering.sv_filters`.
    """

    def __init__(self, family: SVDefinition, returns: Returns, p: Values) -> None:
        self.family = family
        self.p = p
        self.observation = Observation(family.distribution, [p])
        self.e = shocks(returns, p)
        self.measure = family.log_measure(returns)
        factors = log_factors(returns, p)
        self.level = p["mu"] + (factors if factors.size else np.zeros(len(returns)))
        self.phi = float(p.get("phi", 0.0))
        self.sigma = float(p["sigma"])
        self.rho = float(p.get("leverage", 0.0))
        shock_sd = self.sigma * max(np.sqrt(1 - self.rho**2), 0.05)  # given the return
        # The transition after a large return stretches the grid by about this factor.
        stretch = 1 + 1.5 * self.sigma * abs(self.rho)
        by_measure = float(p.get("sigma_u", np.inf)) / 1.5
        self.step = min(0.7 * min(shock_sd, by_measure), shock_sd / stretch, 0.25)

    def run(self) -> Forecasts:
        stationary = self.family.log_variance.stationary
        spread = self.sigma / np.sqrt(1 - self.phi**2 if stationary else 1.0) / self.step
        first = -int(10 * spread) - 1
        mass = np.exp(-0.5 * (np.arange(first, 1 - first) / spread) ** 2)
        mass = mass / mass.sum()
        blocks = []
        for start in range(0, self.e.size, _BLOCK):
            dates = slice(start, start + _BLOCK)
            margin = _MARGIN
            while (block := self._block(dates, mass, first, margin)) is None:
                if (margin := 2 * margin) > _MAX_MARGIN:
                    missing = np.full((2, self.e.size), np.nan)
                    return Forecasts(np.full(self.e.size, -np.inf), *missing)
            forecasts, mass, first = block
            blocks.append(forecasts)
        return Forecasts(*np.concatenate(blocks, axis=1))

    def _block(
        self, dates: slice, mass: Floats, first: int, margin: float
    ) -> tuple[Forecasts, Floats, int] | None:
        """Filter one block of observations, or return None if the grid is too narrow.

        The result holds the forecasts, the mass after the block, and that mass's first grid index.
        """
        padding = int(margin * self.sigma / self.step) + 1
        mass = np.pad(mass, padding)
        first = first - padding
        x = self.step * (first + np.arange(mass.size))
        e = self.e[dates]
        gaps = np.isnan(e)
        half_level = self.level[dates, None] / 2
        volatility = np.exp(half_level) * np.exp(x / 2)
        premium: Floats | float = 0.0
        if self.family.mean.in_mean:
            premium = self.family.mean.premium(self.p["in_mean"], volatility)
        z = (np.where(gaps, 0.0, e)[:, None] - premium) / volatility
        components = self.observation.components(z, volatility, self.rho != 0)
        logs, means, variances = map(np.array, zip(*components, strict=True))
        logs -= x / 2
        logs[:, gaps] = -np.log(len(logs))
        means[:, gaps] = 0.0
        variances[:, gaps] = 1.0
        top = logs.max(axis=(0, 2))
        heights = np.exp(logs - top[:, None])
        return_density = heights.sum(axis=0)
        if self.measure.size:
            shift = dependence(z, self.p.get("tau1", 0.0), self.p.get("tau2", 0.0))
            expected_measure = self.p["xi"] + 2 * half_level + x + shift
            u = (self.measure[dates, None] - expected_measure) / self.p["sigma_u"]
            measure_logp = np.nan_to_num(normal_log_density(u * u, 1, 0.0))
            heights = heights * np.exp(measure_logp - measure_logp.max(axis=1, keepdims=True))
        if not self.rho:  # every component then has the same transition
            heights = heights.sum(axis=0)[None]
            means = means[:1]
            variances = variances[:1]
        shock_sd = self.sigma / self.step
        centres = shock_sd * self.rho * means + (self.phi * x / self.step - first)
        spreads = np.sqrt((shock_sd * self.rho) ** 2 * variances + shock_sd**2 * (1 - self.rho**2))
        masses, lost = _advance(mass, heights, centres, spreads)
        if lost > _MAX_LOST_MASS:
            return None

        def mean_of(values: Floats) -> Floats:
            return np.vecdot(masses[:-1], values)

        expected = square = 0 * top
        if isinstance(premium, np.ndarray):
            expected = mean_of(premium)
            square = mean_of(premium**2)
        second_moment = self.observation.variance(mean_of(volatility**2)) + square
        scores = np.where(gaps, 0.0, top - half_level[:, 0] + np.log(mean_of(return_density)))
        kept = np.flatnonzero(masses[-1] > _NEGLIGIBLE)
        last = masses[-1, kept[0] : kept[-1] + 1]
        forecasts = Forecasts(scores, e - expected, second_moment - expected**2)
        return forecasts, last / last.sum(), first + int(kept[0])


@np.errstate(all="ignore")
def on_a_grid(family: SVDefinition, returns: Returns, p: Values) -> Forecasts:
    """Filter a model with a scalar state on a grid.

    A score is accurate to about 1e-8, or 1e-5 with skewed or GED errors, which are less smooth.
    """
    return _Grid(family, returns, p).run()

"""The definition of the bivariate SV family: two AR(1) log-variances and a correlation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.choice import Errors
from bayesvol.components.distributions.mixture import NormalMixture
from bayesvol.components.latent import priors as sv
from bayesvol.components.latent.paths import ar_table, var_table
from bayesvol.components.latent.sites import PairSites, fit_pair
from bayesvol.components.means.sample import centred, sample_means
from bayesvol.components.means.var import VAR
from bayesvol.data.returns import Returns
from bayesvol.kernels.mean import Regression
from bayesvol.model.contract import Description, Family, Traits
from bayesvol.params.constraints import Constraint, Known, Limits
from bayesvol.params.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    DataShape,
    Parameter,
    ScaledPrior,
)
from bayesvol.params.priors import Prior
from bayesvol.params.values import Values

type Correlation = Literal["none", "constant", "dynamic"]
type Granger = Literal["none", "1->2", "2->1", "both"]

NAMED: dict[str, tuple[Correlation, Granger, Errors]] = {
    "I": ("none", "none", "normal"),
    "II": ("constant", "none", "normal"),
    "III": ("constant", "1->2", "normal"),
    "IV": ("dynamic", "none", "normal"),
    "V": ("dynamic", "1->2", "normal"),
    "VI": ("constant", "none", "t-scale"),
}
GRANGER_TERMS = {"none": [], "1->2": ["phi21"], "2->1": ["phi12"], "both": ["phi21", "phi12"]}
_LEVERAGE_PRIOR = Prior("Beta", alpha=4, beta=4, on="unit")
# A common shock and feedback between two less persistent series fit nearly alike. The published
# models' priors give the second explanation so much more weight that they find it in most samples
# simulated from the first. With correlated shocks, these priors keep both explanations plausible.
_HIGH_PERSISTENCE = Prior("Beta", alpha=20, beta=1.5, on="unit")
_SHRUNK_SPILLOVER = Prior("StudentT", nu=2, mu=0, sigma=0.02)


@dataclass(frozen=True, eq=False)
class BivariateDefinition(Family):
    """The options of a bivariate SV model, which `bv.BivariateSV` describes, and its parameters."""

    correlation: Correlation
    granger: Granger
    distribution: NormalMixture
    start: sv.Start
    correlated_shocks: bool = False
    const: bool = False
    leverage: bool = False

    def describe(self) -> Description:
        return Description(self._title(), self._equations())

    def parameters(self, shape: DataShape) -> list[Parameter]:
        level = ScaledPrior(sv.LEVEL_TEXT, lambda returns: sv.level_priors(centred(returns)))
        spillover = (
            _SHRUNK_SPILLOVER if self.correlated_shocks else Prior("Normal", mu=0, sigma=0.2)
        )
        persistence = _HIGH_PERSISTENCE if self.correlated_shocks else sv.PERSISTENCE
        correlation = {
            "none": [],
            "constant": [Parameter("rho", CORRELATION, Prior("Uniform", lower=-1, upper=1))],
            "dynamic": [
                Parameter("psi0", REAL, Prior("Normal", mu=0, sigma=2)),
                Parameter("psi1", CORRELATION, Prior("Beta", alpha=20, beta=1.5, on="unit")),
                Parameter("sigma_rho", POSITIVE, sv.SHOCK_SD),
            ],
        }
        const, coef = self.mean.exogenous_parameters(shape._replace(series=2))
        common = Parameter("rho_eta", CORRELATION, Prior("Uniform", lower=-1, upper=1))
        leverage = Parameter("leverage", CORRELATION, _LEVERAGE_PRIOR, "series", 2)
        return [
            *const,
            *coef,
            Parameter("mu", REAL, level, "series", 2),
            Parameter("phi", CORRELATION, persistence, "series", 2),
            Parameter("sigma", POSITIVE, sv.SHOCK_SD, "series", 2),
            *(Parameter(name, REAL, spillover) for name in GRANGER_TERMS[self.granger]),
            *([common] if self.correlated_shocks else []),
            *([leverage] if self.leverage else []),
            *correlation[self.correlation],
            *self.distribution.parameters(),
        ]

    @cached_property
    def traits(self) -> Traits:
        is_dynamic = self.correlation == "dynamic"
        return Traits(
            series=2,
            covariates=["x"],
            allows_gaps=True,
            latent_paths=["h", *["rho_t"] * is_dynamic, *["eta"] * self.leverage],
            has_moving_correlation=is_dynamic,
            compiles_in_helper=True,
        )

    @property
    def constraints(self) -> Sequence[Constraint]:
        return [StationaryPair()] if (self.granger, self.start) == ("both", "stationary") else []

    @property
    def name(self) -> str | None:
        """The model's Roman numeral in Achcar et al., or None if it has none."""
        if self._extensions:
            return None
        options = self.correlation, self.granger, self.distribution.name
        return next((name for name, named in NAMED.items() if named == options), None)

    @property
    def mean(self) -> VAR:
        """The sampled terms of the mean."""
        return VAR(0, self.const)

    def intercepts(self, data: Returns, p: Mapping[str, Any]) -> Any:
        """Return `const`, or else the intercepts that give each series its sample mean."""
        if self.const:
            return p["const"]
        return sample_means(data) - p["coef"] @ data.x_means if len(data.x) else sample_means(data)

    def shocks(self, data: Returns, p: Values) -> Floats:
        """Return the series less their conditional means."""
        e = data.values - self.intercepts(data, p)
        return e - (p["coef"] @ data.x).T if len(data.x) else e

    def least_squares(self, data: Returns) -> tuple[Values, Values]:
        """Return the least-squares `const` and `coef`, and their standard errors."""
        x = np.array(data.x - (0 if self.const else data.x_means[:, None]), order="C")
        series = data.values if self.const else centred(data)
        fits = [Regression(y.copy(), x, self.const, 0).least_squares() for y in series.T]
        values, errors = (
            {"const": rows[:, : self.const].sum(axis=1), "coef": rows[:, self.const :]}
            for rows in map(np.array, zip(*fits, strict=True))
        )
        return values, errors

    def error_correlation(self, rho: Any, p: Mapping[str, Any]) -> Any:
        """Return the errors' correlation, if it is `rho` given the volatility shocks."""
        if not self.leverage:
            return rho
        first = p["leverage"][..., 0]
        second = p["leverage"][..., 1]
        unexplained = ((1 - first**2) * (1 - second**2)) ** 0.5
        return rho * unexplained + first * second * p.get("rho_eta", 0.0)

    def pilot(self, data: Returns) -> PairSites:
        """Return the pilot estimate, which is computed once for the same data."""
        options = self.correlation, bool(self.distribution.parameters()), self.distribution.offset
        key = "pair sites", *options, self.const and len(data.x) > 0
        return data.derived(key, lambda: fit_pair(self.pilot_shocks(data), *options))

    def pilot_shocks(self, data: Returns) -> Floats:
        """Return the least-squares residuals of the mean."""
        return self.shocks(data, self.least_squares(data)[0]) if len(data.x) else centred(data)

    def tables(self, p: Values) -> tuple[Floats, Floats]:
        """Return the coefficient tables of h and q; the second is empty unless rho is dynamic."""
        stationary = self.start == "stationary"
        cross = [p.get(name, 0) for name in ("phi21", "phi12", "rho_eta")]
        values = np.hstack([p["mu"], p["sigma"], p["phi"], *cross])
        h_table = var_table(values.astype(complex), stationary)
        q_table = np.empty((0, 3), complex)
        if self.correlation == "dynamic":
            q_values = np.array([p["psi0"], p["sigma_rho"], p["psi1"]], complex)
            q_table = ar_table(q_values, 1, stationary)
        return h_table.real.copy(), q_table.real.copy()

    @property
    def _extensions(self) -> list[str]:
        """The names of the options that go beyond the published models."""
        names = {"correlated shocks": self.correlated_shocks, "leverage": self.leverage}
        return [name for name, is_on in (names | {"sampled means": self.const}).items() if is_on]

    def _title(self) -> str:
        kind = "no" if self.correlation == "none" else self.correlation
        parts = [f"{kind} correlation"]
        if self.granger != "none":
            parts.append(f"Granger {self.granger}")
        if self.distribution.parameters():
            parts.append(f"{self.distribution.name} errors")
        parts += self._extensions
        return f"Bivariate SV{f' {self.name}' if self.name else ''} ({', '.join(parts)})"

    def _equations(self) -> list[str]:
        mean = "const" if self.const else "mean"
        lines = [
            f"y[i,t] = {mean}[i] + exp(h[i,t] / 2) e[i,t],  e ~ {self.distribution.description}"
        ]
        for i, j in ((1, 2), (2, 1)):
            cross = ""
            if f"phi{i}{j}" in GRANGER_TERMS[self.granger]:
                cross = f" + phi{i}{j} (h[{j},t-1] - mu[{j}])"
            own_terms = f"mu[{i}] + phi[{i}] (h[{i},t-1] - mu[{i}])"
            lines.append(f"h[{i},t] = {own_terms}{cross} + sigma[{i}] eta[{i},t]")
        lines.append(f"corr(eta[1,t], eta[2,t]) = {'rho_eta' if self.correlated_shocks else 0}")
        rho = {"none": "0", "constant": "rho", "dynamic": "tanh(q[t] / 2)"}[self.correlation]
        if self.leverage:
            lines.append("corr(e[i,t], eta[i,t+1]) = leverage[i]")
        lines.append(f"corr(e[1,t], e[2,t]{' | eta[t+1]' * self.leverage}) = {rho}")
        if self.correlation == "dynamic":
            lines.append("q[t] = psi0 + psi1 (q[t-1] - psi0) + sigma_rho v[t]")
        return [*lines, f"start: {self.start}"]


class StationaryPair(Limits):
    """The condition that a VAR(1) of two log-variances with feedback both ways is stationary.

    Its characteristic polynomial must be positive at 1 and at -1, which bounds the second `phi`,
    and its determinant must be below 1.
    """

    elements = ("phi[1]", "phi[2]")

    def limits(self, element: str, known: Known) -> tuple[Any, Any]:
        if element == "phi[1]":
            return -1.0, 1.0
        feedback = known["phi21"] * known["phi12"]
        return feedback / (1 + known["phi[1]"]) - 1, 1 - feedback / (1 - known["phi[1]"])

    def message(self, element: str, values: Known) -> str:
        return (
            "With these phi, phi21 and phi12 the log-variances are not stationary. "
            "Change them, or pass start='innovation'."
        )

    def violation(self, values: Known) -> str | None:
        if np.prod(values["phi"]) - values["phi21"] * values["phi12"] >= 1:
            return self.message("phi[2]", values)
        return super().violation(values)

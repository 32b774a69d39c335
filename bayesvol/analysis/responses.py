"""How one series' variance responds to shocks in its own and the others'."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesvol.analysis.subject import draws_of, frequency
from bayesvol.classical.spillovers import SpilloverEstimate, system_of
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.bands import interval
from bayesvol.inference.fit import Fit
from bayesvol.models.spillover import Spillover
from bayesvol.options import whole
from bayesvol.systems.theory import SpilloverChecks, System

type Subject = Fit | Spillover | SpilloverEstimate

_DRAWS = 4000


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse:
    """Responses of h, or of ln h for EGARCH, to a volatility innovation, as (lag, response, shock).

    Attributes
    ----------
    response, lower, upper
        The estimate or posterior median, and its band. A classical band comes from the robust
        normal approximation to the estimates.
    relative, relative_lower, relative_upper
        The same, divided by the response at lag 1.
    directions
        A row for each (response, shock) pair. `condition` is a12 + b12, or b12 for EGARCH; by the
        theorems, the own shock lasts at least as long exactly when it is not positive. A classical
        fit has its `std_error` and a two-sided `p_value`. `probability` is that the own shock lasts
        at least as long, by the definition itself; `prob_condition` that the condition holds; and
        `prob_assumptions` that the theorem applies. Without a posterior these are 0 or 1.
    """

    response: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    relative: xr.DataArray
    relative_lower: xr.DataArray
    relative_upper: xr.DataArray
    directions: pd.DataFrame

    @property
    def verdict(self) -> str:
        """The finding for each direction, a line each."""
        return "\n".join(self.directions["verdict"])

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.directions.drop(columns='verdict').to_string()}"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self.directions["verdict"])
        return lines + self.directions.drop(columns="verdict").to_html()


def impulse_response(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    horizon: int = 100,
    prob: float = 0.95,
    seed: int = 0,
) -> ImpulseResponse:
    """Own and cross responses of a spillover fit of either kind, or of a model at `params`."""
    system, names = _system(subject, params)
    horizon, levels, spread = whole("horizon", horizon, 2, 2000), interval(prob), system
    if isinstance(subject, SpilloverEstimate):
        covariance = subject.covariance().fillna(0).to_numpy()
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        correlation = covariance / np.outer(errors + (errors == 0), errors + (errors == 0))
        white = np.random.default_rng(seed).multivariate_normal(
            0 * errors, correlation, _DRAWS, method="eigh"
        )
        spread = system_of(subject._layout, subject.params.to_numpy() + errors * white)
    coords = {"lag": np.arange(1, horizon + 1), "response": names, "shock": names}
    centre, draws = system.responses(horizon), spread.responses(horizon)
    with np.errstate(all="ignore"):
        arrays = [
            xr.DataArray(x, coords)
            for middle, sides in [(centre, draws), (centre / centre[:, :1], draws / draws[:, :1])]
            for x in (np.median(middle, axis=0), *np.quantile(sides, levels, axis=0))
        ]
    rows = {
        (names[i], names[j]): _direction(subject, system, names, i, j)
        for i, j in permutations(range(len(names)), 2)
    }
    directions = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["response", "shock"])
    return ImpulseResponse(*arrays, directions)  # type: ignore[call-arg]


def spillover_checks(subject: Subject, params: Mapping[str, Any] | None = None) -> SpilloverChecks:
    """Non-negativity, stationarity and assumptions A1 to A5, of a fit or of a model at `params`."""
    system, names = _system(subject, params)
    return system.checks(names)


def _system(subject: Subject, params: Mapping[str, Any] | None) -> tuple[System, list[str]]:
    if isinstance(subject, SpilloverEstimate):
        if params is not None:
            raise SpecificationError(
                "Pass params with a model, such as bv.Spillover(), not with a fit."
            )
        return system_of(subject._layout, subject.params.to_numpy()[None]), subject._returns.names
    if isinstance(subject, Spillover):  # the mean and the correlation play no part
        idle = [
            p.name
            for p in subject._parameters()
            if p.name.startswith(("const", "ar", "rho", "dcc"))
        ]
        params = dict.fromkeys(idle, 0.0) | dict(params or {})
    model, points = draws_of(subject, params, _DRAWS, Spillover)
    names = (
        subject._returns.names
        if isinstance(subject, Fit)
        else [f"y{i + 1}" for i in range(model.series)]
    )
    return system_of(model._layout, np.array([model._layout.vector(p) for p in points])), names


def _direction(
    subject: Subject, system: System, names: list[str], i: int, j: int
) -> dict[str, Any]:
    terms = [f"{stem}{i + 1}{j + 1}" for stem in ("b" if system.egarch else "ab")]
    condition, two, reaches = system.transition[:, i, j], len(names) == 2, system.a[:, i, j].any()
    needed = system.assumptions(i) if two else {}
    probability, error = frequency(system.outlasts(i, j)) if reaches else (np.nan, np.nan)
    row: dict[str, Any] = {"condition": np.median(condition), "probability": probability}
    row["prob_condition"] = np.mean(condition <= 0)
    row["prob_assumptions"] = np.all(list(needed.values()), axis=0).mean() if two else np.nan
    evidence = f"{' + '.join(terms)} = {row['condition']:.3g}"
    if isinstance(subject, SpilloverEstimate):
        row["std_error"] = (
            np.sqrt(subject.covariance().loc[terms, terms].fillna(0).sum(axis=None)) or np.nan
        )
        row["p_value"] = 2 * stats.norm.sf(abs(row["condition"]) / row["std_error"])
        evidence += f", p = {row['p_value']:.2g}" if row["std_error"] > 0 else ", as imposed"
    elif isinstance(subject, Fit):
        row["mc_error"] = error

    own, other, theorem = names[i], names[j], f"Theorem {1 + system.egarch}"
    failed = [name for name, holds in needed.items() if holds.mean() < 0.5]
    if not reaches:
        text = f"a shock to {other} has no initial impact (a{i + 1}{j + 1} = 0) to compare with"
    elif failed:
        text = f"{theorem} does not apply, as it needs {' and '.join(failed)} ({evidence})"
    elif not two:
        text = f"{theorem} covers two series only; the responses show that its own shocks "
        text += "last at least as long as" if probability > 0.5 else "do not outlast"
        text += f" those to {other}"
    elif not condition.any():
        text = f"its own shocks last exactly as long as those to {other} ({theorem}: {evidence})"
    else:
        verb = "last at least as long as" if row["condition"] <= 0 else "fade faster than"
        text = f"its own shocks {verb} those to {other} ({theorem}: {evidence})"
    if isinstance(subject, Fit) and reaches:
        text += f"; the probability that they last at least as long is {probability:.3f}"
    return row | {"verdict": f"For {own}, {text}."}

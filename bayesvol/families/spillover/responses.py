"""How one series' variance responds to shocks in its own and the others'."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesvol.core.bands import interval
from bayesvol.core.display import Display, Displayed
from bayesvol.core.findings import Findings, Plot, Table
from bayesvol.core.precision import frequency
from bayesvol.core.result import Result
from bayesvol.core.values import Values
from bayesvol.exceptions import NOT_CONVERGED
from bayesvol.families.questions import Subject, has_converged, model_and_points
from bayesvol.families.spillover.estimate import SpilloverEstimate, system_of
from bayesvol.families.spillover.model import Spillover
from bayesvol.families.spillover.theory import SpilloverChecks, System
from bayesvol.options import whole

_DRAWS = 4000
_SURE = 0.975  # a probability at which a 95% interval leaves out the other side


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse(Displayed):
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
        The definition divides by both impacts, so `probability` is NaN unless `prob_impact`, that
        they are positive, is at least 0.975.
    """

    response: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    relative: xr.DataArray
    relative_lower: xr.DataArray
    relative_upper: xr.DataArray
    directions: pd.DataFrame
    converged: bool = True

    @property
    def verdict(self) -> str:
        """The finding for each direction, a line each."""
        caveats = [] if self.converged else [NOT_CONVERGED]
        return "\n".join([*self.directions["verdict"], *caveats])

    def _display(self) -> Display:
        table = self.directions.drop(columns="verdict").dropna(axis="columns", how="all")
        return Display("Which shocks last longer", verdict=self.verdict, tables=[table])


def impulse_response(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    horizon: int = 100,
    prob: float = 0.95,
    seed: int = 0,
) -> ImpulseResponse:
    """How each series' variance responds to its own shocks and to the others'.

    Parameters
    ----------
    subject
        A spillover fit of either kind, or a `bv.Spillover`.
    params
        With a model: the value of each parameter, by name.
    horizon
        The last lag.
    prob
        The probability within the central band.
    seed
        Of a classical fit's draws, from which its bands come.

    Returns
    -------
    ImpulseResponse
        Responses of the variance, or for EGARCH of its log, to a unit innovation, with bands and a
        `verdict` for each direction.

    Examples
    --------
    >>> y = bv.datasets.load("size-portfolios")
    >>> fit = bv.classical.spillover(y, "egarch", zero=["b21"])
    >>> dict(bv.impulse_response(fit, horizon=20).response.sizes)
    {'lag': 20, 'response': 2, 'shock': 2}
    """
    system, names = _system(subject, params)
    horizon, levels, spread = whole("horizon", horizon, 2, 2000), interval(prob), system
    if isinstance(subject, SpilloverEstimate):
        spread = _system_at(subject.model, subject.uncertain_points(_DRAWS, seed))
    coords = {"lag": np.arange(1, horizon + 1), "response": names, "shock": names}
    centre, draws = system.responses(horizon), spread.responses(horizon)
    with np.errstate(all="ignore"):
        arrays = [
            xr.DataArray(x, coords)
            for middle, sides in [(centre, draws), (centre / centre[:, :1], draws / draws[:, :1])]
            for x in (np.median(middle, axis=0), *np.quantile(sides, levels, axis=0))
        ]
    rows = {
        (names[i], names[j]): _direction(subject, system, spread, names, i, j)
        for i, j in permutations(range(len(names)), 2)
    }
    directions = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["response", "shock"])
    names_of_bands = "response", "lower", "upper", "relative", "relative_lower", "relative_upper"
    bands = dict(zip(names_of_bands, arrays, strict=True))
    return ImpulseResponse(**bands, directions=directions, converged=has_converged(subject))


def spillover_checks(subject: Subject, params: Mapping[str, Any] | None = None) -> SpilloverChecks:
    """Non-negativity, stationarity and the assumptions A1 to A5 of Conrad and Weber.

    Parameters
    ----------
    subject
        A spillover fit of either kind, or a `bv.Spillover`.
    params
        With a model: the value of each parameter, by name.

    Returns
    -------
    SpilloverChecks
        Its `conditions` give the probability of each, which without a posterior is 0 or 1.

    Examples
    --------
    >>> y = bv.datasets.load("size-portfolios")
    >>> fit = bv.classical.spillover(y, case="diagonal")
    >>> bv.spillover_checks(fit).conditions.index[:2].tolist()
    ['stationary', 'non-negative']
    """
    system, names = _system(subject, params)
    return replace(system.checks(names), converged=has_converged(subject))


def findings(result: Result) -> Findings:
    """The verdict for each direction, the responses, and the conditions."""
    responses, conditions = impulse_response(result), spillover_checks(result).conditions
    exhibits = Plot("impulse_response", responses), Table("conditions", conditions.to_frame())
    return Findings(list(responses.directions["verdict"]), list(exhibits))


def _system_at(model: Spillover, points: list[Values]) -> System:
    return system_of(model._layout, np.array([model._layout.vector(p) for p in points]))


def _system(subject: Subject, params: Mapping[str, Any] | None) -> tuple[System, list[str]]:
    if isinstance(subject, Spillover):  # the mean and the correlation play no part
        idle = [
            p.name for p in subject.parameters() if p.name.startswith(("const", "ar", "rho", "dcc"))
        ]
        params = dict.fromkeys(idle, 0.0) | dict({} if params is None else params)
    model, points = model_and_points(subject, params, _DRAWS, Spillover)
    if isinstance(subject, Result):
        return _system_at(model, points), subject.returns.names
    return _system_at(model, points), [f"y{i + 1}" for i in range(model.series)]


def _direction(
    subject: Subject, system: System, spread: System, names: list[str], i: int, j: int
) -> dict[str, Any]:
    """`spread` holds draws even for a classical fit, whose `system` is its estimates."""
    terms = [f"{stem}{i + 1}{j + 1}" for stem in ("b" if system.egarch else "ab")]
    condition, two, reaches = system.transition[:, i, j], len(names) == 2, system.a[:, i, j].any()
    is_posterior = len(system.a) > 1
    needed = system.assumptions(i) if two else {}
    positive = (system.a[:, i, j] > 0) & (system.a[:, i, i] > 0)
    comparable = positive.mean() >= _SURE
    probability, error = frequency(system.outlasts(i, j)[positive]) if comparable else [np.nan] * 2
    row: dict[str, Any] = {
        "condition": np.median(condition),
        "probability": probability,
        "prob_condition": np.mean(condition <= 0),
        "prob_assumptions": np.all(list(needed.values()), axis=0).mean() if two else np.nan,
        "prob_impact": positive.mean(),
    }
    evidence = f"{' + '.join(terms)} = {row['condition']:.3g}"
    settled = not 1 - _SURE < row["prob_condition"] < _SURE
    if isinstance(subject, SpilloverEstimate):
        variance = subject.covariance().loc[terms, terms].fillna(0).to_numpy().sum()
        row["std_error"] = np.sqrt(variance) or np.nan
        row["p_value"] = 2 * scipy.stats.norm.sf(abs(row["condition"]) / row["std_error"])
        evidence += f", p = {row['p_value']:.2g}" if row["std_error"] > 0 else ", as imposed"
        settled = not row["p_value"] > 2 * (1 - _SURE)
    elif is_posterior:
        row["mc_error"] = error

    own, other, theorem = names[i], names[j], "Theorem 2" if system.egarch else "Theorem 1"
    unsettled = f"the data do not show whether its own shocks outlast those to {other}"
    failed = [name for name, holds in needed.items() if holds.mean() < 0.5]
    if not reaches:
        text = f"a shock to {other} has no initial impact (a{i + 1}{j + 1} = 0) to compare with"
    elif failed:
        text = f"{theorem} does not apply, as it needs {' and '.join(failed)} ({evidence})"
    elif not comparable:
        text = f"a shock to {other} or its own may lower the variance at first, so how long they "
        text += f"last cannot be compared (both raise it with probability {positive.mean():.2f})"
    elif not two:
        share = spread.outlasts(i, j).mean()
        text = f"{theorem} covers two series only; "
        if 1 - _SURE < share < _SURE:
            text += unsettled
        else:
            verb = "last at least as long as" if share > 0.5 else "do not outlast"
            text += f"the responses show that its own shocks {verb} those to {other}"
    elif not condition.any():
        text = f"its own shocks last exactly as long as those to {other} ({theorem}: {evidence})"
    elif not settled:
        text = f"{unsettled} ({theorem}: {evidence})"
    else:
        verb = "last at least as long as" if row["condition"] <= 0 else "fade faster than"
        text = f"its own shocks {verb} those to {other} ({theorem}: {evidence})"
    if is_posterior and comparable:
        text += f"; the probability that they last at least as long is {probability:.3f}"
    return row | {"verdict": f"For {own}, {text}."}

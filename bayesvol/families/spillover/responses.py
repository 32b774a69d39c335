"""Impulse responses of each series' variance to its own shocks and to those of other series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesvol import budgets
from bayesvol.analysis.signs import DECISIVE_PRIOR, prior_draws
from bayesvol.analysis.subjects import Subject, family_and_points, has_converged, with_zeros
from bayesvol.backend.jit import Floats
from bayesvol.display.display import Display, Displayed
from bayesvol.display.findings import Findings, Plot, Table
from bayesvol.exceptions import NOT_CONVERGED
from bayesvol.families.spillover.definition import SpilloverDefinition
from bayesvol.families.spillover.estimate import SpilloverEstimate, system_of
from bayesvol.families.spillover.theory import SpilloverChecks, System
from bayesvol.model.model import ParametricModel
from bayesvol.options import whole
from bayesvol.params.values import Values
from bayesvol.results.bands import interval
from bayesvol.results.precision import frequency, written_probability
from bayesvol.results.result import Result

type _Row = dict[str, Any]

_DECISIVE = 0.975  # the probability at which a 95% interval excludes the opposite sign


@dataclass(frozen=True, eq=False, repr=False)
class ImpulseResponse(Displayed):
    """Impulse responses of h, or of ln h for EGARCH, to a volatility innovation.

    Each array has the dimensions (lag, response, shock).

    Attributes
    ----------
    response, lower, upper
        The estimate or posterior median, and its band. A classical band comes from the robust
        normal approximation to the estimates.
    relative, relative_lower, relative_upper
        The response and its band, divided by the response at lag 1.
    directions
        A table with a row for each (response, shock) pair. `condition` is a12 + b12, or b12 for
        EGARCH; by Conrad and Weber's theorems, the own shock is at least as persistent exactly when
        it is not positive. A classical fit has its `std_error` and a two-sided Wald `p_value`,
        which is too small in short or heavy-tailed samples. `probability` is the probability that
        the own shock is at least as persistent, by the definition itself; `prob_condition` that the
        condition holds; and `prob_assumptions` that the theorem applies. Without a posterior these
        are 0 or 1. The definition divides by both initial impacts, so `probability` is NaN unless
        `prob_impact`, the probability that both are positive, is at least 0.975. A posterior also
        has `prior_condition`, the prior probability that the condition holds. The verdict draws no
        conclusion whose prior probability is already above 0.9.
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
        """The conclusion for each direction of spillover, one per line."""
        caveats = [] if self.converged else [NOT_CONVERGED]
        return "\n".join([*self.directions["verdict"], *caveats])

    def _display(self) -> Display:
        table = self.directions.drop(columns="verdict").dropna(axis="columns", how="all")
        if "mc_error" in table:
            written = map(written_probability, table["probability"], table["mc_error"])
            table["probability"] = list(written)
        return Display("Which shocks last longer", verdict=self.verdict, tables=[table])


def impulse_response(
    subject: Subject,
    params: Mapping[str, Any] | None = None,
    *,
    horizon: int = 100,
    prob: float = 0.95,
    seed: int = 0,
) -> ImpulseResponse:
    """Return the result of `bv.impulse_response` for a spillover fit or model."""
    system, names = _system(subject, params)
    horizon = whole("horizon", horizon, 2, 2000)
    levels = interval(prob)
    sampled = system
    if isinstance(subject, SpilloverEstimate):
        points = subject.uncertain_points(budgets.RESPONSE_DRAWS, seed)
        sampled = system_of(subject.model.family.layout, points)
    coords = {"lag": np.arange(1, horizon + 1), "response": names, "shock": names}

    def band(centre: Floats, draws: Floats) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        lower, upper = (xr.DataArray(x, coords) for x in np.quantile(draws, levels, axis=0))
        return xr.DataArray(np.median(centre, axis=0), coords), lower, upper

    centre = system.responses(horizon)
    draws = sampled.responses(horizon)
    with np.errstate(all="ignore"):
        absolute = band(centre, draws)
        relative = band(centre / centre[:, :1], draws / draws[:, :1])
    prior = _prior_spillovers(subject) if len(system.a) > 1 else {}
    rows = {
        (names[i], names[j]): _direction(subject, system, sampled, prior, names, i, j)
        for i, j in permutations(range(len(names)), 2)
    }
    directions = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["response", "shock"])
    return ImpulseResponse(*absolute, *relative, directions, has_converged(subject))


def spillover_checks(subject: Subject, params: Mapping[str, Any] | None = None) -> SpilloverChecks:
    """Check non-negativity, stationarity and the assumptions A1 to A5 of Conrad and Weber.

    Parameters
    ----------
    subject
        A spillover fit of either kind, or a `bv.Spillover`.
    params
        The value of each parameter, by name, if `subject` is a model.

    Returns
    -------
    SpilloverChecks
        The checks, whose `conditions` give the probability that each condition holds. Without a
        posterior it is 0 or 1.

    References
    ----------
    Conrad, C. and Karanasos, M. (2010). Negative volatility spillovers in the unrestricted
    ECCC-GARCH model. Econometric Theory 26, 838-862.

    Conrad, C. and Weber, E. (2013). Measuring persistence in volatility spillovers. University of
    Regensburg Working Papers in Business, Economics and Management Information Systems 473.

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
    """Return the findings: the verdict for each direction, the responses and the conditions."""
    responses = impulse_response(result)
    conditions = spillover_checks(result).conditions
    exhibits = Plot("impulse_response", responses), Table("conditions", conditions.to_frame())
    return Findings(list(responses.directions["verdict"]), list(exhibits))


def _system(subject: Subject, params: Mapping[str, Any] | None) -> tuple[System, list[str]]:
    if isinstance(subject, ParametricModel) and isinstance(subject.family, SpilloverDefinition):
        names = [parameter.name for parameter in subject.parameters()]
        # The mean and the correlation play no part.
        unused = [x for x in names if x.startswith(("const", "ar", "rho", "dcc"))]
        params = with_zeros(params, unused)
    family, points = family_and_points(
        subject, params, budgets.RESPONSE_DRAWS, SpilloverDefinition, "bv.Spillover"
    )
    if isinstance(subject, Result):
        return system_of(family.layout, points), subject.returns.names
    return system_of(family.layout, points), [f"y{i + 1}" for i in range(family.layout.series)]


def _prior_spillovers(posterior: Any) -> Values:
    """Return prior draws of the model's off-diagonal entries of A and B."""
    model = replace(posterior.model, invertible=False)  # that weight favours neither sign
    present = {parameter.name for parameter in model.parameters()}
    spillovers = [x for x in model.family.layout.crossing("ab") if x in present]
    return prior_draws(model, posterior, spillovers)


def _terms(system: System, i: int, j: int) -> list[str]:
    """Return the names of the parameters whose sum is the theorems' condition."""
    return [f"{stem}{i + 1}{j + 1}" for stem in ("b" if system.egarch else "ab")]


def _have_positive_impacts(system: System, i: int, j: int) -> np.ndarray:
    return (system.a[:, i, j] > 0) & (system.a[:, i, i] > 0)


def _direction(
    subject: Subject, system: System, draws: System, prior: Values, names: list[str], i: int, j: int
) -> _Row:
    """Return the row of `directions` for the response of series `i` to a shock in series `j`.

    For a classical fit, `system` holds the estimates and `draws` their normal approximation.
    """
    terms = _terms(system, i, j)
    condition = system.transition[:, i, j]
    needed = system.assumptions(i) if len(names) == 2 else {}
    positive = _have_positive_impacts(system, i, j)
    comparable = positive.mean() >= _DECISIVE
    probability, error = frequency(system.outlasts(i, j)[positive]) if comparable else [np.nan] * 2
    row: _Row = {
        "condition": np.median(condition),
        "probability": probability,
        "prob_condition": np.mean(condition <= 0),
        "prob_assumptions": np.all(list(needed.values()), axis=0).mean() if needed else np.nan,
        "prob_impact": positive.mean(),
    }
    if isinstance(subject, SpilloverEstimate):
        variance = subject.covariance().loc[terms, terms].fillna(0).to_numpy().sum()
        row["std_error"] = np.sqrt(variance) if variance > 0 else np.nan
        row["p_value"] = 2 * scipy.stats.norm.sf(abs(row["condition"]) / row["std_error"])
    elif len(condition) > 1:
        row["mc_error"] = error
        row["prior_condition"] = np.mean(sum(prior.get(term, 0.0) for term in terms) <= 0)

    source = names[j]
    impact = f"a{i + 1}{j + 1}"
    failed = [name for name, holds in needed.items() if holds.mean() < 0.5]
    if not system.a[:, i, j].any():
        text = f"a shock to {source} has no initial impact ({impact} = 0) to compare with"
    elif failed:
        text = f"{_theorem(system)} does not apply, as it needs {' and '.join(failed)} "
        text += f"({_evidence(row, terms)})"
    elif not comparable:
        text = f"a shock to {source} or its own may lower the variance at first, so how long they "
        text += f"last cannot be compared (both raise it with probability {positive.mean():.2f})"
    elif needed and not condition.any():
        text = f"its own shocks last exactly as long as those to {source}, as the model or a bound "
        text += f"imposes ({_theorem(system)}: {_evidence(row, terms)})"
    else:
        is_assumed = impact in prior and (prior[impact] > 0).all()
        premise = f"assuming that {impact} is positive, as the prior does, " if is_assumed else ""
        text = _comparison(row, draws, source, premise, i, j)
    return row | {"verdict": f"For {names[i]}, {text}."}


def _comparison(row: _Row, draws: System, other: str, premise: str, i: int, j: int) -> str:
    """Say which shock lasts longer, given that both raise the variance at first."""
    terms = _terms(draws, i, j)
    has_two_series = draws.a.shape[1] == 2
    basis = f"{_theorem(draws)}: {_evidence(row, terms)}"
    if not has_two_series:
        basis = f"by the responses, since {_theorem(draws)} covers two series only"
    question = f"whether its own shocks outlast those to {other}"
    outlasts = row["probability"] > 0.5
    ending = ""
    if "prior_condition" in row:
        prior_probability = row["prior_condition"]
        prior_of_conclusion = prior_probability if outlasts else 1 - prior_probability
        if prior_probability in (0, 1) or prior_of_conclusion > DECISIVE_PRIOR:
            sign = "not positive" if prior_probability > 0.5 else "positive"
            return (
                f"this fit cannot show {question}, because the prior already implies that "
                f"{' + '.join(terms)} is {sign}"
            )
        is_decisive = round(max(row["probability"], 1 - row["probability"]), 3) >= _DECISIVE
        ending = "; the probability that they last at least as long is "
        ending += written_probability(row["probability"], row["mc_error"])
    elif "p_value" not in row:
        is_decisive = True
        premise = "at these parameter values "
    elif has_two_series:
        outlasts = row["condition"] <= 0
        is_decisive = row["p_value"] <= 2 * (1 - _DECISIVE)
    else:
        agrees = _have_positive_impacts(draws, i, j) & (draws.outlasts(i, j) == outlasts)
        is_decisive = agrees.mean() >= _DECISIVE
    if not is_decisive:
        return f"the data do not show {question} ({basis}){ending}"
    shorter = "decay faster than" if has_two_series else "do not outlast"
    verb = "last at least as long as" if outlasts else shorter
    return f"{premise}its own shocks {verb} those to {other} ({basis}){ending}"


def _theorem(system: System) -> str:
    return "Theorem 2" if system.egarch else "Theorem 1"


def _evidence(row: _Row, terms: list[str]) -> str:
    """Return text that gives the condition's value and, for a classical fit, its Wald test."""
    text = f"{' + '.join(terms)} = {row['condition']:.3g}"
    if "p_value" not in row:
        return text
    if not row["std_error"] > 0:
        return f"{text}, untested"
    text += f", p = {row['p_value']:.2g}"
    if row["p_value"] <= 2 * (1 - _DECISIVE):
        text += ", by a Wald test that rejects too often in short or heavy-tailed samples"
    return text

"""The findings that a report gives for a GARCH fit."""

from contextlib import suppress

import numpy as np

from bayesvol import budgets
from bayesvol.analysis.stationarity import HALF_LIFE_ASSUMPTION, Stationarity, stationarity
from bayesvol.analysis.unit_root import UnitRoot, unit_root
from bayesvol.components.volatility.abilities import Quadratic, TwoComponents
from bayesvol.data.units import is_level
from bayesvol.display.findings import Findings, Headline, Plot, Quantity, Table, period_name, symbol
from bayesvol.exceptions import SpecificationError
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.kernels.decay import half_life
from bayesvol.registry import is_built_in
from bayesvol.results.precision import written_probability
from bayesvol.results.result import Fitted

_UNIT_ROOT = "Unit root in the mean"
_STATIONARITY = "Stationarity of the variance"
_RHO = symbol("rho")


def findings(family: GARCHDefinition, result: Fitted) -> Findings:
    """Return the findings on persistence, stationarity, news impact and a unit root in the mean.

    For a series in levels, such as an interest rate, the unit root and stationarity lead.
    """
    report = Findings(headlines=[])
    measures = None
    root = None
    if not isinstance(family.recursion, Quadratic):
        _add_persistence(report, family, result)
    if is_built_in(family.recursion) and family.recursion.lags:
        measures = stationarity(result)
        table = measures.summary()[["median", "lower", "upper", "probability", "mc_error"]]
        if len(result.points(2)) == 1:
            table["median"] = [getattr(measures, measure) for measure in table.index]
            table = table.rename(columns={"median": "estimate"})
        elif not family.stationary:
            for name, written in _written_conditions(measures).items():
                subject = f"The posterior probability that the variance is {name}ly stationary"
                report.quantities.append(Quantity(subject, *written))
        report.sentences.append(measures.verdict)
        report.exhibits.append(Table("stationarity", table.dropna(how="all"), digits=2))
        if measures.boundary and family.recursion.lags == 1 and not family.recursion.leverage:
            report.exhibits.append(Plot("stationarity_regions", measures))
    if isinstance(family.recursion, TwoComponents):
        report.exhibits.append(Plot("variance_components", result))
    if family.recursion.lags:
        report.exhibits.append(Plot("news_impact", result))
        report.notes.append(HALF_LIFE_ASSUMPTION)
    with suppress(SpecificationError):  # the unit-root test may not apply to this fit
        root = unit_root(result)  # type: ignore[arg-type]
        report.sentences.append(root.verdict)
        report.exhibits.append(Table("unit root", root.summary().to_frame()))
        event = f"{_RHO}, the sum of the AR coefficients, is at least 1"
        text = written_probability(root.prob_nonstationary, root.mc_error)
        subject = f"The posterior probability that {event}"
        report.quantities.append(Quantity(subject, root.prob_nonstationary, text))
    if is_level(result.returns.frame):
        report.headlines = [
            _unit_root_headline(family, result, root),
            _stationarity_headline(family, result, measures),
        ]
    return report


def _unit_root_headline(family: GARCHDefinition, result: Fitted, root: UnitRoot | None) -> Headline:
    if root is not None:
        outcome = "Not excluded" if root.hpd95[0] <= 1 <= root.hpd95[1] else "Excluded"
        values = [f"{outcome} by the 95% interval", f"{_RHO} = {root.mean:.4f}"]
        definition = f"{_RHO} is the sum of the AR coefficients; its posterior mean is shown."
        return Headline(_UNIT_ROOT, values, f"{definition} {root.verdict}")
    if family.stationary:
        reason = "This model restricts the mean to be stationary, so it cannot test for one."
        return Headline(_UNIT_ROOT, ["Excluded by assumption"], reason, is_estimated=False)
    reason = "The test needs a Bayesian fit with free AR coefficients, such as bv.GARCH(ar=1)."
    return Headline(_UNIT_ROOT, ["Not tested"], reason, is_estimated=False)


def _stationarity_headline(
    family: GARCHDefinition, result: Fitted, measures: Stationarity | None
) -> Headline:
    if not family.recursion.lags:
        reason = "This model has no ARCH or GARCH terms, so it cannot test for stationarity."
        return Headline(_STATIONARITY, ["Assumed"], reason, is_estimated=False)
    if family.stationary:
        reason = (
            "This model restricts the variance to be weakly stationary, so it cannot test that."
        )
        return Headline(_STATIONARITY, ["Assumed"], reason, is_estimated=False)
    if measures is None:
        reason = "The conditions for stationarity are not known for a user-defined recursion."
        return Headline(_STATIONARITY, ["Not tested"], reason, is_estimated=False)
    if len(result.points(2)) > 1:
        written = _written_conditions(measures).items()
        values = [f"{name.capitalize()}: probability {text}" for name, (_, text) in written]
    else:
        margins = {"Strict": -measures.strict, "Weak": measures.weak}
        values = [
            f"{name}: {'holds' if margin > 0 else 'fails'} at the estimates"
            for name, margin in margins.items()
            if not np.isnan(margin)
        ]
    return Headline(_STATIONARITY, values or ["Not known"], measures.verdict, bool(values))


def _written_conditions(measures: Stationarity) -> dict[str, tuple[float, str]]:
    """Return the probability of strict and of weak stationarity, where each is known."""
    rows = measures.conditions.loc[["strict", "weak"]].dropna(subset="probability")
    return {
        str(name): (row["probability"], written_probability(row["probability"], row["mc_error"]))
        for name, row in rows.iterrows()
    }


def _add_persistence(report: Findings, family: GARCHDefinition, result: Fitted) -> None:
    points = result.points(budgets.MEAN_DRAWS)
    distribution = family.distribution
    theta = np.array([family.theta(p) for p in points]).T
    persistence = family.recursion.persistence(theta, distribution, distribution.shapes(points))
    if persistence is None:
        return
    median = float(np.median(persistence))
    basis = "at the estimates" if len(points) == 1 else "at its posterior median"
    effect = "the effect of a shock does not decay"
    if median < 1:
        unit = period_name(result.returns.index)
        effect = f"the long-run half-life of a shock is {half_life(median):.3g} {unit}s"
    report.sentences.append(f"The persistence is {median:.3f} {basis}, so {effect}.")
    report.quantities.append(Quantity("The persistence", median, f"{median:.3f}"))

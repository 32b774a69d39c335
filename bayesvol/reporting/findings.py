"""What each family can answer: in plain sentences, and with its tables and plots."""

from contextlib import suppress

import pandas as pd

from bayesvol.estimation.estimate import Estimate
from bayesvol.exceptions import SpecificationError
from bayesvol.families.base import Model
from bayesvol.families.bivariate.granger import granger_terms
from bayesvol.families.bivariate.model import BivariateSV
from bayesvol.families.garch.estimate import GARCHEstimate
from bayesvol.families.garch.model import GARCH
from bayesvol.families.garch.unit_root import unit_root
from bayesvol.families.spillover.estimate import SpilloverEstimate
from bayesvol.families.spillover.model import Spillover
from bayesvol.families.spillover.responses import impulse_response, spillover_checks
from bayesvol.families.stationarity import stationarity
from bayesvol.families.sv.model import SV
from bayesvol.families.sv.moments import moments
from bayesvol.inference.fit import Fit
from bayesvol.reporting import plot
from bayesvol.reporting.page import Page


def of_comparison(table: pd.DataFrame) -> list[str]:
    """Which model is best, and whether the data can tell it from the rest."""
    best, rest = table.index[0], table.iloc[1:]
    close = rest.index[(-rest["elpd_diff"] < 2 * rest["dse"]) | (-rest["elpd_diff"] < 4)]
    ic = "marginal likelihood" if table.columns[1] == "marginal" else table.columns[1].upper()
    ic = "AIC" if table["likelihood"].str.contains("AIC").all() else ic
    ranked = f"By {ic}, the best model is {best} and the worst is {table.index[-1]}."
    if close.empty:
        lead = f"{best} leads every other model by more than two standard errors."
    else:
        listed = listing([str(name) for name in close])
        lead = f"The lead of {best} over {listed} is too small for these data to settle."
    doubtful = [str(name) for name in table.index[~table["converged"]]]
    if doubtful:
        verb = "has" if len(doubtful) == 1 else "have"
        ranked += f" But {listing(doubtful)} {verb} not converged, so this order may be wrong."
    return [ranked, lead]


def listing(words: list[str]) -> str:
    """The words with commas between them, and "and" before the last."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def model_of(fit: Fit | Estimate) -> Model | None:
    """The specification that a fit estimates, if the Bayesian half has one."""
    if isinstance(fit, GARCHEstimate):
        return GARCH(**fit._options)
    if isinstance(fit, SpilloverEstimate):
        return Spillover(
            **{name: getattr(fit._layout, name) for name in fit._layout.__dataclass_fields__}
        )
    return fit.model if isinstance(fit, Fit) else None


def analyse(page: Page, name: str, fit: Fit | Estimate) -> list[str]:
    """Add the family's own analysis to `page`, and return its findings."""
    model, found = model_of(fit), []
    if isinstance(model, Spillover):
        responses = impulse_response(fit)  # type: ignore[arg-type]
        found += list(responses.directions["verdict"])
        page.add("list", found.copy())
        page.plot(plot.impulse_response, responses)
        page.table(f"{name} conditions", spillover_checks(fit).conditions.to_frame())  # type: ignore[arg-type]
    elif isinstance(model, GARCH):
        found += _of_garch(page, name, fit, model)
    elif isinstance(model, SV | BivariateSV) and isinstance(fit, Fit):
        found += _of_sv(page, name, fit)
    return found


def _of_garch(page: Page, name: str, fit: Fit | Estimate, model: GARCH) -> list[str]:
    found = []
    if model.p:
        measures = stationarity(fit)  # type: ignore[arg-type]
        found.append(measures.verdict)
        page.add("text", measures.verdict)
        table = measures.summary()[["median", "lower", "upper", "probability"]]
        if not isinstance(fit, Fit):
            table["median"] = [getattr(measures, measure) for measure in table.index]
            table = table.rename(columns={"median": "estimate"})
        page.table(f"{name} stationarity", table)
        if max(model.p, model.q) == 1 and not model.leverage:
            page.plot(plot.stationarity_regions, measures)
    with suppress(SpecificationError):  # the mean may have no free root
        root = unit_root(fit)  # type: ignore[arg-type]
        found.append(root.verdict)
        page.add("text", root.verdict)
        page.table(f"{name} unit root", root.summary().to_frame())
    return found


def _of_sv(page: Page, name: str, fit: Fit) -> list[str]:
    life = stationarity(fit, lags=1).summary().loc["half_life"]
    found = [
        f"A shock to the log-variance halves in {life['median']:.3g} periods "
        f"(95% interval {life['lower']:.3g} to {life['upper']:.3g})."
    ]
    found += [
        f"The probability that the volatility of {term.source} spills over into that of "
        f"{term.target} is {term.probability:.3f}."
        if term.testable
        else f"The prior fixes the sign of {key}, so this fit cannot test for a spillover."
        for key, term in granger_terms(fit).iterrows()
    ]
    if "leverage" in fit._diagnostics.index:
        share = float((fit._posterior["leverage"] < 0).mean())
        found.append(
            f"The probability that falls raise volatility more than rises do is {share:.3f}."
        )
    page.add("list", found.copy())
    if isinstance(fit.model, SV):
        with page.optional("The table of moments"):
            implied = moments(fit, draws=200)
            page.table(f"{name} moments", implied.summary())
            page.plot(plot.moments, implied)
    return found

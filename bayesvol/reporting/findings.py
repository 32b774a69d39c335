"""What fits show, in plain sentences."""

from contextlib import suppress

import pandas as pd

from bayesvol.analysis.granger import granger_terms
from bayesvol.analysis.responses import impulse_response
from bayesvol.analysis.stationarity import stationarity
from bayesvol.analysis.unit_root import unit_root
from bayesvol.exceptions import SpecificationError
from bayesvol.inference.fit import Fit
from bayesvol.models.garch import GARCH
from bayesvol.models.spillover import Spillover


def of_comparison(table: pd.DataFrame) -> list[str]:
    """Which model is best, and whether the data can tell it from the rest."""
    best, rest = table.index[0], table.iloc[1:]
    close = rest.index[(-rest["elpd_diff"] < 2 * rest["dse"]) | (-rest["elpd_diff"] < 4)]
    ic = table.columns[1].upper()
    ranked = f"By {ic}, the best model is {best} and the worst is {table.index[-1]}."
    if close.empty:
        return [
            ranked,
            f"{best} leads every other model by more than two standard errors.",
        ]
    listed = " and ".join(map(str, close))
    return [ranked, f"The lead of {best} over {listed} is too small for these data to settle."]


def of_fit(fit: Fit) -> list[str]:
    """The answers to the questions that the fit's model can ask."""
    if isinstance(fit.model, Spillover):
        return list(impulse_response(fit).directions["verdict"])
    if isinstance(fit.model, GARCH):
        found = [stationarity(fit).verdict] if fit.model.p else []
        with suppress(SpecificationError):  # the mean may have no free root
            found.append(unit_root(fit).verdict)
        return found
    return [
        f"The probability that the volatility of {term.source} spills over into that of "
        f"{term.target} is {term.probability:.3f}."
        if term.testable
        else f"The prior fixes the sign of {name}, so this fit cannot test for a spillover."
        for name, term in granger_terms(fit).iterrows()
    ]

"""The evidence for a volatility spillover in the Granger terms of bivariate SV."""

from typing import cast

import pandas as pd

from bayesvol import budgets
from bayesvol.analysis.stationarity import HALF_LIFE_ASSUMPTION, half_life_sentences
from bayesvol.display.findings import Findings, Headline, Plot, half_life_quantities, symbol
from bayesvol.exceptions import ReliabilityWarning, SpecificationError, warn
from bayesvol.inference.graphs.distributions import support
from bayesvol.inference.mcmc.fit import Fit
from bayesvol.model.long_run import response_half_lives
from bayesvol.params.priors import Prior
from bayesvol.results.precision import frequency, written_probability
from bayesvol.results.result import Fitted, require_family

_DIRECTIONS = {"phi21": (0, 1), "phi12": (1, 0)}
_SIGN_CHANGE = {None: 0.0, "unit": 0.5, "excess": -2.0}
_INDEPENDENT = "independent volatility shocks"
_CORRELATED = "first-order log-variances with correlated shocks"
_DECISIVE = 0.975
_TOPIC = "Volatility spillover"


def spillover_probability(fit: Fit) -> pd.DataFrame:
    """Return the posterior probability that each Granger term of a `BivariateSV` fit is positive.

    Fit the model with `correlated_shocks=True`. Otherwise it assumes that the two series'
    volatility shocks are independent. If they are correlated, as in most markets, the term is then
    positive with no spillover at all, so a high probability is no evidence of a spillover.

    Parameters
    ----------
    fit
        A fit of `bv.BivariateSV` with a Granger term.

    Returns
    -------
    DataFrame
        A row for `phi21` or `phi12`: the `source` and `target` series, the term's `mean`, the
        `probability` and its `mc_error`, `testable`, which is False if the prior fixes the sign,
        and what the probability `assumes`. If the fit has not converged, a column `converged` says
        so.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> fit = bv.BivariateSV("III").fit(y, seed=1, progress=False)
    >>> bv.spillover_probability(fit).loc["phi21", ["source", "target"]].tolist()
    ['SP500', 'NASDAQ']
    """
    require_family(fit)
    if not isinstance(fit, Fit):
        raise SpecificationError(
            "Pass a fit of bv.BivariateSV. For a spillover GARCH fit, use bv.impulse_response."
        )
    table = granger_terms(fit)
    if table.empty:
        raise SpecificationError(
            f"{fit.model.title} has no Granger term. Fit bv.BivariateSV with granger='1->2', "
            "'2->1' or 'both'."
        )
    for name in table.index[~table["testable"]]:
        warn(
            f"The prior of {name} fixes its sign, so its posterior probability is not evidence "
            "from the data. The default prior allows either sign.",
            ReliabilityWarning,
        )
    return table if fit.converged else table.assign(converged=False)


def granger_terms(fit: Fit) -> pd.DataFrame:
    """Return the table of `spillover_probability`, which is empty if there is no Granger term."""
    rows = {}
    names = fit.returns.names
    for name in [name for name in _DIRECTIONS if name in fit.priors]:
        draws = fit.idata["posterior"].to_dataset()[name].values
        prior = fit.priors[name][0]
        probability, error = frequency(draws > 0)
        rows[name] = {
            "source": names[_DIRECTIONS[name][0]],
            "target": names[_DIRECTIONS[name][1]],
            "mean": draws.mean(),
            "probability": probability,
            "mc_error": error,
            "testable": isinstance(prior, Prior)
            and support(prior)[0] < _SIGN_CHANGE[prior.on] < support(prior)[1],
            "assumes": _CORRELATED if _allows_common_shocks(fit) else _INDEPENDENT,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def findings(result: Fitted) -> Findings:
    """Return the findings on the half-lives of shocks and the sign of each Granger term."""
    values = []
    sentences = []
    terms = granger_terms(cast(Fit, result))
    is_robust = _allows_common_shocks(cast(Fit, result))
    premise = "Allowing for common" if is_robust else "Assuming independent"
    for name, term in terms.iterrows():
        coefficient = symbol(str(name))
        if term.testable:
            probability = written_probability(term.probability, term.mc_error)
            values.append(f"{term.source} to {term.target}: {coefficient} = {term['mean']:.2f}")
            sentences.append(
                f"{premise} volatility shocks, the Granger coefficient {coefficient}, from "
                f"{term.source} to {term.target}, is positive with probability {probability}."
            )
        else:
            sentences.append(
                f"The prior fixes the sign of {coefficient}, so this fit cannot test for a "
                f"spillover from {term.source} to {term.target}."
            )
    if values and is_robust:
        answer, conclusion = _conclusion(terms[terms["testable"]])
        if len(values) == 1:
            conclusion += " This fit does not test the other direction."
        sentences += [conclusion, _common_shock(result)]
        headline = Headline(_TOPIC, [answer, *values], " ".join(sentences))
    elif values:
        sentences[-1] += (
            " A shock common to both volatilities would also make the coefficient positive, so "
            "this fit cannot establish a spillover."
        )
        headline = Headline(_TOPIC, ["Inconclusive", *values], " ".join(sentences), is_robust=False)
    else:
        reason = " ".join(sentences) or (
            "This model has no Granger coefficient, so it assumes that neither series' volatility "
            "affects the other's."
        )
        headline = Headline(_TOPIC, ["Not tested"], reason, is_estimated=False)
    half_lives = response_half_lives(result.points(budgets.RESPONSE_DRAWS))
    return Findings(
        [*half_life_sentences(result, half_lives), *([" ".join(sentences)] if sentences else [])],
        [Plot("impulse_response", result)] if values and is_robust else [],
        notes=[HALF_LIFE_ASSUMPTION],
        headlines=[headline],
        quantities=half_life_quantities(half_lives, result.returns.frame),
    )


def _allows_common_shocks(fit: Fit) -> bool:
    return isinstance(fit.priors.get("rho_eta", [0.0])[0], Prior)


def _conclusion(terms: pd.DataFrame) -> tuple[str, str]:
    """Return a short answer and a sentence on the signs of the coefficients."""
    clear = terms[terms["probability"] > _DECISIVE]
    if (terms["probability"] < 1 - _DECISIVE).all():
        return "None", (
            f"Each coefficient is negative with probability above {_DECISIVE}. High volatility in "
            "one series then predicts a lower volatility in the other, the opposite of a spillover."
        )
    if clear.empty:
        return "These data cannot tell", (
            f"No coefficient is positive with probability above {_DECISIVE}, so these data do not "
            "show a spillover. That is not evidence that there is none."
        )
    directions = " and ".join(f"from {x.source} to {x.target}" for x in clear.itertuples())
    answer = "In both directions" if len(clear) == 2 else directions[0].upper() + directions[1:]
    return answer, (
        f"The data show a spillover {directions}, in the sense that one series' volatility helps "
        "to predict the other's. A common factor that reaches one series first would look the same."
    )


def _common_shock(result: Fitted) -> str:
    row = result.intervals().loc["rho_eta"]
    return (
        f"The correlation of the volatility shocks is {row['median']:.2f} (95% interval "
        f"{row['lower']:.2f} to {row['upper']:.2f})."
    )

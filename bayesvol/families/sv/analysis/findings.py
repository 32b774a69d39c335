"""The findings that a report gives for an SV fit."""

import numpy as np
import pandas as pd

from bayesvol import budgets
from bayesvol.analysis.signs import DECISIVE_PRIOR, prior_draws
from bayesvol.analysis.stationarity import HALF_LIFE_ASSUMPTION, half_life_sentences
from bayesvol.data.dates import label
from bayesvol.display.findings import Findings, Plot, Table, half_life_quantities
from bayesvol.exceptions import BayesvolError
from bayesvol.families.sv.analysis.moments import moments
from bayesvol.families.sv.definition import SVDefinition
from bayesvol.model.long_run import response_half_lives
from bayesvol.results.precision import frequency, written_probability
from bayesvol.results.result import Fitted

_PERMANENT = (
    "The model assumes that the log-variance is a random walk, so its shocks are permanent."
)


def findings(family: SVDefinition, result: Fitted) -> Findings:
    """Return the findings on half-lives, leverage, jumps and the implied moments."""
    if family.log_variance.root == "stable":
        half_lives = response_half_lives(result.points(budgets.RESPONSE_DRAWS))
        sentences = half_life_sentences(result, half_lives)
        report = Findings(sentences, notes=[HALF_LIFE_ASSUMPTION], headlines=[])
        report.quantities += half_life_quantities(half_lives, result.returns.frame)
    else:
        report = Findings([_PERMANENT], headlines=[])
    leverage = np.array([p.get("leverage", 0.0) for p in result.points(budgets.PROBABILITY_DRAWS)])
    if np.ptp(leverage) > 0:
        report.sentences.append(_leverage_summary(result, leverage))
    if family.jumps:
        # A classical fit does not need this module's imports.
        from bayesvol.families.sv.analysis.jumps import jumps

        try:
            report.sentences.append(_jump_summary(table := jumps(result)))  # type: ignore[arg-type]
            likeliest = table.nlargest(10, "probability")
            report.exhibits += [Plot("jumps", result), Table("jumps", likeliest, digits=2)]
        except BayesvolError as error:
            report.notes.append(f"The dates of the jumps are omitted. {error}")
    try:
        implied = moments(result, draws=200)
        report.exhibits += [Table("moments", implied.summary(), digits=2), Plot("moments", implied)]
    except BayesvolError as error:
        report.notes.append(f"The table of moments is omitted. {error}")
    return report


def _leverage_summary(result: Fitted, leverage: np.ndarray) -> str:
    probability, error = frequency(leverage < 0)
    sentence = (
        "The probability that negative returns raise volatility more than positive returns do is "
        f"{written_probability(probability, error)}."
    )
    prior_probability = np.mean(prior_draws(result.model, result, ["leverage"])["leverage"] < 0)
    if (prior_probability if probability > 0.5 else 1 - prior_probability) > DECISIVE_PRIOR:
        sentence += " The prior already favours that answer, so this is not evidence from the data."
    return sentence


def _jump_summary(table: pd.DataFrame) -> str:
    probability = table["probability"]
    return (
        "Assuming that jumps occur, as the prior does, the expected number of jumps in the sample "
        f"is {probability.sum():.0f}. The posterior probability of a jump exceeds 0.5 for "
        f"{(probability > 0.5).sum()} of the returns, and is highest on "
        f"{label(probability.idxmax())}."
    )

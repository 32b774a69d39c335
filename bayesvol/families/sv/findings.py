"""What a report says of a fit of SV."""

import numpy as np

from bayesvol.core.findings import Findings, Plot, Table
from bayesvol.core.result import Fitted
from bayesvol.exceptions import BayesvolError
from bayesvol.families.stationarity import half_life_sentence
from bayesvol.families.sv.moments import moments

_DRAWS = 20_000


def findings(result: Fitted) -> Findings:
    """How long shocks last, the evidence of leverage, and the moments that the fit implies."""
    found = Findings([half_life_sentence(result)])
    leverage = np.array([point.get("leverage", 0.0) for point in result.points(_DRAWS)])
    if np.ptp(leverage) > 0:
        share = np.mean(leverage < 0)
        found.sentences.append(
            f"The probability that falls raise volatility more than rises do is {share:.3f}."
        )
    try:
        implied = moments(result, draws=200)
        found.exhibits += [Table("moments", implied.summary()), Plot("moments", implied)]
    except BayesvolError as error:
        found.notes.append(f"The table of moments is left out. {error}")
    return found

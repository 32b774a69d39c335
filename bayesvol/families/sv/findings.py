"""What a report says of a fit of SV."""

import numpy as np
import pandas as pd

from bayesvol.core.findings import Findings, Plot, Table
from bayesvol.core.result import Fitted
from bayesvol.data.dates import label
from bayesvol.exceptions import BayesvolError
from bayesvol.families.stationarity import half_life_sentence
from bayesvol.families.sv.model import SV
from bayesvol.families.sv.moments import moments

_DRAWS = 20_000


def findings(model: SV, result: Fitted) -> Findings:
    """How long shocks last, the evidence of leverage, and the moments that the fit implies."""
    found = Findings([half_life_sentence(result)])
    leverage = np.array([point.get("leverage", 0.0) for point in result.points(_DRAWS)])
    if np.ptp(leverage) > 0:
        share = np.mean(leverage < 0)
        found.sentences.append(
            f"The probability that falls raise volatility more than rises do is {share:.3f}."
        )
    if model.jumps:
        from bayesvol.families.sv.jumps import jumps  # a classical fit does without its imports

        try:
            found.sentences.append(_of_jumps(table := jumps(result)))  # type: ignore[arg-type]
            found.exhibits += [
                Plot("jumps", result),
                Table("jumps", table.nlargest(10, "probability"), digits=2),
            ]
        except BayesvolError as error:
            found.notes.append(f"The dates of the jumps are left out. {error}")
    try:
        implied = moments(result, draws=200)
        found.exhibits += [Table("moments", implied.summary(), digits=2), Plot("moments", implied)]
    except BayesvolError as error:
        found.notes.append(f"The table of moments is left out. {error}")
    return found


def _of_jumps(table: pd.DataFrame) -> str:
    probability = table["probability"]
    return (
        f"About {probability.sum():.0f} dates had a jump, and {(probability > 0.5).sum()} are more "
        f"likely than not to have had one. The likeliest is {label(probability.idxmax())}."
    )

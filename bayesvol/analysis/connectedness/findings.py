"""The report's findings on the connectedness of a VAR."""

from bayesvol.analysis.connectedness.result import connectedness, systems_of
from bayesvol.display.findings import Findings, Headline, Plot, Quantity, Table
from bayesvol.exceptions import BayesvolError
from bayesvol.results.result import Fitted

_TOPIC = "Connectedness"
_MOST_RESPONSE_SERIES = 4  # for a grid of responses
_CAVEAT = (
    "Connectedness is the generalised decomposition of the forecast-error variance. It includes "
    "the correlation of simultaneous shocks, so it does not show causation."
)


def findings(result: Fitted) -> Findings:
    """Return the total and the net positions, with their table and plots."""
    try:
        found = connectedness(result)
    except BayesvolError as error:
        return Findings(notes=[f"Connectedness is omitted. {error}"], headlines=[])
    systems = systems_of(found)
    exhibits: list[Table | Plot] = [Plot("connectedness", found)] if systems.is_moving else []
    exhibits += [Plot("net_connectedness", found), Plot("connectedness_network", found)]
    if len(systems.names) <= _MOST_RESPONSE_SERIES:
        exhibits.append(Plot("impulse_response", result))
    exhibits += [Table("connectedness", found.table, 3)]
    exhibits += [Table("connectedness with intervals", found.summary(), 3)]
    total = f"{found.total:.1f}%"
    return Findings(
        [found.verdict],
        exhibits,
        [_CAVEAT, *systems.warnings],
        headlines=[Headline(_TOPIC, [f"{total} in total"], found.verdict)],
        quantities=[Quantity("The total connectedness", found.total, total)],
    )

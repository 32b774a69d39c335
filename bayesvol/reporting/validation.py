"""The report of a backtest, for whoever must sign off its VaR."""

from importlib.metadata import version

import pandas as pd

from bayesvol.core.naming import listing
from bayesvol.exceptions import NOT_CONVERGED
from bayesvol.forecasting.backtest import Backtest
from bayesvol.reporting import plot
from bayesvol.reporting.page import Page

_SIZE = 0.05  # of each test
_FAILINGS = {
    "independence_p": "its exceedances come in clusters",
    "shortfall_p": "its expected shortfall does not fit the losses",
}


def page_of(run: Backtest) -> Page:
    """The verdicts first, and then the tables and plots behind them."""
    page, summary, tests = Page(), run.summary(), run.risk_tests()
    lights = run.traffic_light()
    page.add("heading", "Findings")
    page.add("text", f"{run.heading()}.")
    for name in summary.index[~summary["converged"]]:
        page.add("warning", f"{name}, in some windows: {NOT_CONVERGED}")
    for (name, _), error in run.failures.groupby(level="model").head(1).items():
        page.add("warning", f"{name} failed in {len(run.failures.xs(name))} window(s): {error}")
    page.add("list", [*_ranking(run, summary), *_verdicts(summary, tests, lights)])

    page.add("heading", "Traffic light")
    page.table("traffic light", lights)
    page.add(
        "note",
        "The zone is that of the latest dates, and the worst zone that of any run as long. It is "
        "yellow once a right model would have no more exceedances with a probability of 95%, and "
        "red at 99.99%. The plus factor is Basel's of 1996, for 250 one-step forecasts at 99%.",
    )
    page.add("heading", "Exceedances")
    page.table("risk tests", tests, tests.filter(regex="^ex|_p$"))
    page.add("note", _how_to_read(run.horizon))
    for name, series in tests.index.droplevel("level").unique():
        page.plot(plot.exceedances, run, name, series=series)

    page.add("heading", "Scores")
    page.table("scores", summary)
    page.add("note", "A higher log score is better, and so is a lower QLIKE.")
    if len(summary) > 1:
        page.plot(plot.log_scores, run)
        page.table("Diebold and Mariano", run.diebold_mariano())
    for series in tests.index.unique("series"):
        page.plot(plot.pit, run, series=series)

    page.tables |= {"windows": run.windows, "forecasts": run.to_frame()}
    remarks = run.windows["warnings"][run.windows["warnings"] != ""]
    if len(remarks):
        page.add("heading", "Warnings")
        first = remarks.groupby(level="model").head(1)
        page.add(
            "list",
            [
                f"{name}, in {len(remarks.xs(name))} window(s). The first: {text}"
                for (name, _), text in first.items()
            ],
        )
    page.add("note", f"Written by bayesvol {version('bayesvol')}.")
    return page


def _ranking(run: Backtest, summary: pd.DataFrame) -> list[str]:
    if len(summary) < 2:
        return []
    best, kept = summary.index[0], run.confidence_set()["included"]
    close = [str(name) for name in kept.index[kept] if name != best]
    if not close:
        return [f"{best} has the best log score, and is alone in the 90% confidence set."]
    return [f"{best} has the best log score, but these data cannot tell it from {listing(close)}."]


def _verdicts(summary: pd.DataFrame, tests: pd.DataFrame, lights: pd.DataFrame) -> list[str]:
    """A sentence or two for each model and series, at the highest level."""
    level, found = tests.index.unique("level").max(), []
    for name in summary.index:
        for series, row in tests.xs((name, level), level=["model", "level"]).iterrows():
            light = lights.loc[name, series, level]
            failings = [text for column, text in _FAILINGS.items() if row[column] < _SIZE]
            if row["kupiec_p"] < _SIZE:
                side = "many" if row["exceedances"] > row["expected"] else "few"
                failings.insert(0, f"that is too {side}")
            verdict = f"At 5%, {listing(failings)}." if failings else "No test rejects it at 5%."
            found.append(
                f"{name}, {series}: the {100 * level:g}% VaR was exceeded {row['exceedances']:.0f} "
                f"times, where {row['expected']:.1f} were expected. {verdict} The traffic light "
                f"is {light['zone']}, and at its worst was {light['worst_zone']}."
            )
    return found


def _how_to_read(horizon: int) -> str:
    text = (
        "A p-value under 0.05 rejects the model: by the number of exceedances (kupiec), their "
        "clustering (independence), both (coverage), or how far they reach (shortfall)."
    )
    if horizon == 1:
        return text
    return (
        f"{text} The forecasts overlap, so each test is made on the {horizon} runs of them that do "
        f"not, and its least p-value is multiplied by {horizon}. The traffic light uses the "
        "last of those runs."
    )

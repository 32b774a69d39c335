"""The sections of a report that describe individual fits."""

from bayesvol.display.findings import Table
from bayesvol.exceptions import NOT_CONVERGED
from bayesvol.model.specification import record_of
from bayesvol.plots import plot
from bayesvol.reporting import verdicts
from bayesvol.reporting.comparisons import MOST_COLUMNS, without_pairs
from bayesvol.reporting.page import Page
from bayesvol.reporting.study import Account, Study


def add_lead(page: Page, study: Study) -> None:
    """Add the full results and the forecast of the best model."""
    if (lead := study.lead) is None:
        return
    page.add("heading", "The best model" if study.groups[0].ranking is not None else "The model")
    page.add("subheading", lead.full_name)
    _results(page, lead, with_plots=True)
    if lead.paths is not None or "forecast" in lead.omissions:
        page.add("heading", "Forecast")
        _caveat(page, lead)
        _forecast(page, lead, with_plots=True)


def add_each(page: Page, study: Study) -> None:
    """Add a collapsible section for each fit.

    If there are many fits, only the lead fit and those with warnings keep their plots.
    """
    page.add("heading", "Each model" if len(study.accounts) > 1 else "Diagnostics")
    for account in study.accounts:
        fit = account.fit
        is_wrong = not fit.converged or bool(fit.doubts)
        with_plots = is_wrong or account is study.lead or len(study.accounts) <= MOST_COLUMNS
        state = "Converged, with warnings" if is_wrong else "Converged"
        state = state if fit.converged else "Not converged"
        with page.fold(f"{account.full_name}. {state}.", is_wrong=is_wrong):
            _diagnostics(page, account, with_plots)
            if account is not study.lead:
                page.add("subheading", "Results")
                _results(page, account, with_plots)
                _forecast(page, account, with_plots)


def _caveat(page: Page, account: Account) -> None:
    if not account.fit.converged:
        page.add("warning", NOT_CONVERGED)


def _diagnostics(page: Page, account: Account, with_plots: bool) -> None:
    fit = account.fit
    source = record_of(account.fit.model)["source"]
    page.add("text", f"{fit.heading}. Source: {source}." if source else f"{fit.heading}.")
    warnings = fit.doubts if fit.converged else fit.problems
    for text in warnings:
        page.add("warning", text)
    summary = fit.shown_summary()
    page.long_table(summary.loc[without_pairs(page, summary.index)], "priors and diagnostics")
    for note in fit.notes:
        if note not in warnings:
            page.add("note", note)
    for diagnostic in fit.diagnostic_plots if with_plots else ():
        with page.optional(f"The {diagnostic.name.replace('_', ' and ')} plot"):
            page.plot(getattr(plot, diagnostic.name), diagnostic.subject)
    page.add("note", f"To reproduce this fit: {fit.provenance}.")


def _results(page: Page, account: Account, with_plots: bool) -> None:
    fit = account.fit
    findings = account.findings
    _caveat(page, account)
    page.equations(fit.model.equations())
    page.add("list", findings.sentences)
    if with_plots:
        page.plot(plot.volatility, fit)
    has_pairs = len(fit.returns.names) > 1
    if with_plots and has_pairs and fit.model.family.traits.has_moving_correlation:
        with page.optional("The plot of the correlation"):
            page.plot(plot.correlation, fit)
    for exhibit in findings.exhibits:
        if isinstance(exhibit, Table):
            with page.fold(f"Table: {exhibit.name}"):
                page.table(exhibit.frame, exhibit.digits)
        elif with_plots:
            page.plot(getattr(plot, exhibit.name), exhibit.subject)
    for note in findings.notes:
        page.add("note", note)
    page.add("subheading", "Residual diagnostics")
    if account.checks is None:
        page.add("note", account.omissions["table of residual diagnostics"])
        return
    page.table(verdicts.table_of(account.checks))
    if with_plots:
        page.plot(plot.residuals, fit)


def _forecast(page: Page, account: Account, with_plots: bool) -> None:
    page.add("note", account.omissions.get("forecast", ""))
    if account.paths is not None:
        if with_plots:
            if account.is_of_a_level:
                page.plot(plot.forecast, account.paths, "returns")
            page.plot(plot.forecast, account.paths)
        for note in account.paths.notes:
            page.add("note", note)

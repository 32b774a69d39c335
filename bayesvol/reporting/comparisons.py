"""The sections of a report that compare its fits."""

import re
from collections import defaultdict

import pandas as pd

from bayesvol.display.findings import Quantity, counted, symbol
from bayesvol.plots import plot, posteriors
from bayesvol.reporting import estimates, findings
from bayesvol.reporting.page import Page
from bayesvol.reporting.study import LEVEL, Account, Group, Study
from bayesvol.results.naming import listing

MOST_COLUMNS = 8  # fits in one table of estimates, so that it is no wider than the page
_MOST_OPEN_PARAMETERS = 24
_MOST_PAIRS = 45
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?(?!\w)")


def add_comparison(page: Page, study: Study) -> None:
    """Add the ranking of each group of fits, and where its models agree."""
    groups = [group for group in study.groups if len(group.accounts) > 1]
    if not groups:
        return
    page.add("heading", "Comparison")
    if study.lead is not None:
        _ranking(page, groups[0], study.not_compared)
        _agreement(page, groups[0])
        return
    ranked = [group for group in groups if group.ranking is not None]
    leads = {group.best.marked_name: findings.of_comparison(group.ranking)[1] for group in ranked}
    rows = {name: {"verdict": lead} for name, lead in leads.items()}
    page.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis(columns="best model"))
    for group in groups:
        with page.fold(f"The models of {listing(group.best.fit.returns.names)}"):
            _ranking(page, group, study.not_compared, with_plot=len(groups) <= MOST_COLUMNS)


def add_risk(page: Page, study: Study) -> None:
    """Add a table of every model's VaR and expected shortfall."""
    accounts = [account for account in study.accounts if account.risk is not None]
    if not accounts:
        return
    page.add("heading", "Risk")
    if not all(account.is_of_a_level for account in accounts):
        page.add(
            "text",
            f"The {LEVEL:.0%} value at risk (VaR) is the loss that is exceeded with probability "
            f"{1 - LEVEL:.0%}, and the expected shortfall (ES) is the mean loss beyond it. Both "
            "refer to the cumulative return over the horizon, in the units of the data.",
        )
    if any(account.is_of_a_level for account in accounts):
        page.add(
            "text",
            f"For a series in levels, the table gives the {1 - LEVEL:.0%} quantile of the "
            "predictive distribution, and the tail mean: the mean conditional on falling below it. "
            "With very heavy tails or an explosive variance, a few extreme paths dominate the "
            "tail mean at long horizons, so rely on the quantile.",
        )
    rows = {key: row for account in accounts for key, row in _risk_rows(account).items()}
    page.long_table(pd.DataFrame.from_dict(rows, orient="index"), "risk figures")


def add_estimates(page: Page, study: Study) -> None:
    """Add a table of every model's estimates, split into parts if it is too wide for the page."""
    page.add("heading", "Estimates")
    fits = list(study.fits.items())
    parts = [dict(fits[i : i + MOST_COLUMNS]) for i in range(0, len(fits), MOST_COLUMNS)]
    for part in parts:
        labels = pd.concat([fit.intervals() for fit in part.values()]).index.unique()
        shown = without_pairs(page, labels)
        html = estimates.table(part, shown).to_html()
        if len(parts) == 1 and len(shown) <= _MOST_OPEN_PARAMETERS:
            page.markup(html)
        else:
            with page.fold(f"The {len(shown)} parameters of {'; '.join(part)}"):
                page.markup(html)


def without_pairs(page: Page, labels: pd.Index) -> list[str]:
    """Return the parameters to show, omitting DCC's long-run correlations if there are many."""
    is_pair = labels.str.startswith("dcc_rho[")
    if is_pair.sum() <= _MOST_PAIRS:
        return list(labels)
    page.add("note", f"The {is_pair.sum()} long-run correlations are omitted from this table.")
    return list(labels[~is_pair])


def _ranking(page: Page, group: Group, why_not: str, with_plot: bool = True) -> None:
    if (ranking := group.ranking) is None or group.criteria is None:
        page.add("text", f"The fits are not compared. {why_not}")
        return
    close = findings.too_close(ranking)
    ic = findings.criterion_name(ranking)
    rows: dict[str, dict[str, str]] = {}
    for account in group.accounts[: len(ranking)]:
        row = ranking.loc[account.name]
        verdict = "Not significantly worse" if account.name in close else "Significantly worse"
        rows[account.marked_name] = {
            "model": account.fit.title,
            ic: f"{row['waic']:.0f}",
            "difference": f"{-2 * row['elpd_diff']:.0f} ± {2 * row['dse']:.0f}" if rows else "",
            "verdict": verdict if rows else "Best",
        }
    page.table(pd.DataFrame.from_dict(rows, orient="index"))
    note = (
        f"{ic} estimates the one-step predictive loss of each model over the "
        f"{ranking.attrs['dates']:,} observations common to all models. Lower is better. Each "
        "difference from the best model is shown with its standard error."
    )
    if len(ranking) < len(group.accounts) or (ranking["likelihood"] != "integrated").any():
        note += " Maximum likelihood fits are scored by AIC, and quasi-likelihood fits are omitted."
    page.add("note", note)
    with page.fold("Ranking plot and other information criteria"):
        if with_plot:
            page.plot(plot.compare, ranking)
        page.table(group.criteria)
        note = "The criteria are on the deviance scale, ± their Monte Carlo standard errors. "
        note += "DIC, WAIC and LOO use the likelihood with any latent states integrated out."
        if "conditional DIC" in group.criteria:
            note += " The conditional DIC does not, and favours over-fitted models."
        page.add("note", note)


def _agreement(page: Page, group: Group) -> None:
    page.add("subheading", "Where the models agree and differ")
    table = posteriors.side_by_side(group.fits)
    shared = posteriors.shared_parameters(table)
    sentences = [*_of_parameters(table, shared), *_of_risk(group), *_of_quantities(group)]
    page.add("list", [*sentences, *_of_findings(group)])
    if shared:
        with page.fold("Plot of the parameters common to the models"):
            page.plot(plot.posteriors, group.fits, shared[: posteriors.MOST_PANELS])


def _of_parameters(table: pd.DataFrame, shared: list[str]) -> list[str]:
    by_name = table.groupby("parameter")
    overlap = (by_name["lower"].max() <= by_name["upper"].min()).loc[shared]
    sentences = []
    for chosen, text in (
        (overlap, "For {}, the 95% intervals of all the models overlap."),
        (~overlap, "For {}, the 95% intervals of at least two models do not overlap."),
    ):
        if names := list(map(symbol, overlap.index[chosen])):
            many = len(names) > posteriors.MOST_PANELS
            sentences.append(text.format(f"{len(names)} parameters" if many else listing(names)))
    return sentences


def _of_risk(group: Group) -> list[str]:
    """Describe the range of the one-step VaR, for the series on which the models differ most."""
    count = len(group.best.fit.returns.names)
    one_step_risks = {
        account.marked_name: account.risk.iloc[:count].droplevel(["origin", "target"])
        for account in group.accounts
        if account.risk is not None
    }
    if len(one_step_risks) < 2:
        return []
    table = pd.concat(one_step_risks, names=["fit", "series"])
    by_series = table["VaR"].abs().groupby("series")  # the VaR of a level is negative
    series = (by_series.max() / by_series.min()).idxmax()
    ends = table.xs(series, level="series")
    ends = ends.sort_values("VaR", ascending=not group.best.is_of_a_level).iloc[[0, -1]]
    least, most = (f"{group.best.risk_texts(row)[0]} under {name}" for name, row in ends.iterrows())
    measure = _risk_names(group.best)[0]
    subject = f"The {measure} of {series} for the next {group.best.period}"
    return [f"{subject} ranges from {least} to {most}."]


def _of_quantities(group: Group) -> list[str]:
    """Compare each quantity in the best model that has it with its range in the other models."""
    by_subject: dict[str, list[tuple[Account, Quantity]]] = defaultdict(list)
    for account in group.accounts:
        for quantity in account.findings.quantities:
            by_subject[quantity.subject].append((account, quantity))
    sentences = []
    for subject, ((account, first), *others) in by_subject.items():
        if not others:
            continue
        ordered = sorted((quantity for _, quantity in others), key=lambda x: x.value)
        span = " to ".join(dict.fromkeys([ordered[0].text, ordered[-1].text]))
        unit = f" {first.unit}" if first.unit else ""
        names = listing([other.marked_name for other, _ in others])
        sentences.append(
            f"{subject} is {first.text}{unit} in model {account.marked_name}, and {span}{unit} in "
            f"{'model' if len(others) == 1 else 'models'} {names}."
        )
    return sentences


def _of_findings(group: Group) -> list[str]:
    """Return each kind of finding that the best model lacks, from the first model that has it."""
    kinds: dict[str, tuple[Account, str]] = {}
    for account in group.accounts:
        for sentence in account.findings.sentences:
            kinds.setdefault(_NUMBER.sub("", sentence), (account, sentence))
    return [
        f"Model {account.marked_name}: {sentence}"
        for account, sentence in kinds.values()
        if account is not group.best
    ]


def _risk_names(account: Account) -> tuple[str, str]:
    return (f"{1 - LEVEL:.0%} quantile", "tail mean") if account.is_of_a_level else ("VaR", "ES")


def _risk_rows(account: Account) -> dict[tuple[str, str], dict[str, str]]:
    assert account.risk is not None
    table = account.risk.droplevel("origin")
    rows: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for series in account.fit.returns.names:
        series_risk = table.xs(series, level="series")
        for steps in dict.fromkeys([1, len(series_risk)]):
            texts = account.risk_texts(series_risk.iloc[steps - 1])
            ahead = counted(steps, account.period)
            for name, text in zip(_risk_names(account), texts, strict=True):
                rows[account.marked_name, series][f"{name}, {ahead}"] = text
    return rows

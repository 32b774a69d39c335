"""A report's opening summary: the best model, its main answers, the risk and any warnings."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesvol.data.dates import label
from bayesvol.data.screening.suspects import unaccepted
from bayesvol.data.units import period_of
from bayesvol.display.findings import Headline
from bayesvol.exceptions import BayesvolError
from bayesvol.reporting import findings, verdicts
from bayesvol.reporting.page import Answer, Page
from bayesvol.reporting.study import LEVEL, Account, Group, Study
from bayesvol.results.naming import listing

_MOST_LINES = 3  # lines in a tile; for more series the tile gives their range
_MOST_SENTENCES = 3  # sentences of a family that may stand in for its headlines
_CORRELATION = "Correlation"


def add_answers(page: Page, study: Study, raised: Sequence[str]) -> None:
    """Add the headline results, each from the best model of its data set, and any warnings."""
    bests = [group.best for group in study.groups]
    questions = [] if study.lead is None else _main_answers(study.groups[0])
    tiles = [_best_model(study), *questions, _volatility(bests), _risk(bests)]
    page.answers([tile for tile in tiles if tile is not None])
    page.warnings(_warnings(study, raised))
    if all(account.fit.converged for account in study.accounts):
        one = len(study.accounts) == 1
        page.add("text", "The fit has converged." if one else "Every fit has converged.")


def _main_answers(group: Group) -> list[Answer]:
    """Answer each question of the models, from the highest-ranked model that estimates the answer.

    If no model estimates it, the highest-ranked model says what it assumes instead.
    """
    chosen: dict[str, tuple[Account, Headline]] = {}
    for account in group.accounts:
        settled = {topic for topic, (_, headline) in chosen.items() if headline.is_estimated}
        for headline in _headlines(account, with_correlation=_CORRELATION not in settled):
            is_first = headline.topic not in chosen
            if is_first or headline.precedence > chosen[headline.topic][1].precedence:
                chosen[headline.topic] = account, headline
    return [
        Answer(topic, headline.values, f"{headline.detail} {_source(account, group)}".strip())
        for topic, (account, headline) in chosen.items()
    ]


def _headlines(account: Account, with_correlation: bool) -> Iterator[Headline]:
    if with_correlation and len(account.fit.returns.names) > 1:
        try:
            yield _correlation(account)
        except BayesvolError as error:
            yield Headline(_CORRELATION, ["Not available"], str(error), is_estimated=False)
    own = account.findings
    if own.headlines is not None:
        yield from own.headlines
    elif 0 < len(own.sentences) <= _MOST_SENTENCES:
        yield Headline("Main findings", [account.fit.title], " ".join([*own.sentences, *own.notes]))


def _source(account: Account, group: Group) -> str:
    """Name the model that gives an answer, unless it is the best model and has converged."""
    if account is group.best:
        return "" if account.fit.converged else "The fit has not converged."
    source = f"This result is from model {account.marked_name}"
    if group.ranking is None or account.name not in group.ranking.index:
        return f"{source}."
    if account.name in findings.too_close(group.ranking):
        return f"{source}, which is not significantly worse than the best model."
    return f"{source}, which is significantly worse than the best model."


def _correlation(account: Account) -> Headline:
    """Describe the latest correlation of two series, or the mean correlation of more."""
    fit = account.fit
    if len(fit.returns.names) == 2:
        table = fit.band("correlation").droplevel(1, axis="columns").dropna()
        subject = f"correlation of {listing(fit.returns.names)}"
    else:
        table = fit.mean_correlation().dropna()
        subject = f"mean pairwise correlation of the {len(fit.returns.names)} series"
    path = table["median"]
    last = table.iloc[-1]
    if not path.any():
        reason = "This model assumes that the returns are uncorrelated."
        return Headline(_CORRELATION, ["Zero by assumption"], reason, is_estimated=False)
    detail = f"This is the estimated {subject}."
    if "lower" in table:
        interval = f"95% interval {last['lower']:.2f} to {last['upper']:.2f}"
        detail = f"This is the posterior median {subject} ({interval})."
    if not fit.model.family.traits.has_moving_correlation:
        detail += " The model assumes that it is constant."
        return Headline(_CORRELATION, [f"{last['median']:.2f}"], detail)
    detail += (
        f" The estimate ranges from {path.min():.2f} to {path.max():.2f} over the sample, but in "
        "this model it would vary even if the true correlation were constant."
    )
    return Headline(_CORRELATION, [f"{last['median']:.2f} on {label(path.index[-1])}"], detail)


def _best_model(study: Study) -> Answer:
    rankings = [group.ranking for group in study.groups if group.ranking is not None]
    if (lead := study.lead) is not None and rankings:
        return Answer("Best model", [lead.full_name], " ".join(findings.of_comparison(rankings[0])))
    if lead is not None:
        alone = "Only one model was fitted, so there is no comparison."
        unranked = f"The fits are not compared. {study.not_compared}"
        return Answer("Model", [lead.full_name], unranked if study.not_compared else alone)
    sets = f"{len(study.accounts)} fits to {len(study.groups)} data sets"
    if not rankings:
        is_panel = len(study.groups) == len(study.accounts)
        reason = "No two of them use the same data." if is_panel else study.not_compared
        return Answer("Models", [sets], f"The fits are not compared. {reason}")
    wins = Counter(group.best.fit.title for group in study.groups if group.ranking is not None)
    (title, count), *_ = wins.most_common()
    settled = sum(findings.too_close(ranking).empty for ranking in rankings)
    detail = (
        f"It is best on {count} of the {len(rankings)} data sets. On {settled} of them, the "
        "best model is better than every other by more than two standard errors."
    )
    return Answer("Most often the best model", [title], detail)


def _volatility(bests: list[Account]) -> Answer:
    rows = []
    for account in bests:
        for series, path in account.fit.band("volatility")["median"].items():
            path = path.dropna()
            text = account.amount(path.iloc[-1], path.iloc[-1] / 10)  # two figures
            share = (path < path.iloc[-1]).mean() if path.nunique() > 1 else np.nan
            rows.append((series, text, share, path.index[-1]))
    table = pd.DataFrame(rows, columns=["series", "text", "share", "date"])
    periods = {period_of(account.fit.returns.index) for account in bests}
    period = periods.pop() if len(periods) == 1 else "a period"
    question = f"Volatility {_on(table['date'], 'on', 'at the end of the sample')}"
    values = [f"{row.series} {row.text} {period}" for row in table.itertuples()]
    if table["share"].isna().all():
        shown = values if len(table) <= _MOST_LINES else ["Constant"]
        return Answer("Volatility", shown, "The model assumes that it is constant.")
    table["share"] = table["share"].fillna(0.5)
    if len(table) <= _MOST_LINES:
        shares = [f"the {_percentile(row.share)} for {row.series}" for row in table.itertuples()]
        detail = f"Compared with the rest of the sample, volatility is at {listing(shares)}."
        return Answer(question, values, detail)
    top = table.loc[table["share"].idxmax()]
    value = f"Above its median in {(table['share'] > 0.5).sum()} of {len(table)} series"
    detail = (
        f"Relative to its in-sample distribution, volatility is highest for {top['series']}, at "
        f"{top['text']} {period}, which is the {_percentile(top['share'])}."
    )
    return Answer(question, [value], detail)


def _percentile(share: float) -> str:
    """Return a share as a percentile from the 1st to the 99th, such as "11th percentile"."""
    rank = min(max(round(100 * share), 1), 99)
    suffix = "th" if 11 <= rank <= 13 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{suffix} percentile"


def _risk(bests: list[Account]) -> Answer | None:
    rows = []
    of_levels = all(account.is_of_a_level for account in bests)
    for account in bests:
        if account.risk is None or account.is_of_a_level != of_levels:
            continue
        first = account.risk.iloc[: len(account.fit.returns.names)]
        for (_, target, series), row in first.iterrows():
            rows.append((series, *account.risk_texts(row), row["VaR"], target))
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=["series", "var", "shortfall", "size", "target"])
    what = f"{1 - LEVEL:.0%} quantile of the level" if of_levels else f"{LEVEL:.0%} value at risk"
    periods = {account.period for account in bests}
    period = periods.pop() if len(periods) == 1 else "period"
    question = f"{what} {_on(table['target'], 'for', f'for the next {period}')}"
    if len(table) > _MOST_LINES:
        question += f", lowest and highest of {len(table)} series"
        table = table.sort_values("size").iloc[[0, -1]]
    shortfalls = listing([f"{row.shortfall} for {row.series}" for row in table.itertuples()])
    detail = (
        f"If the model is correct, a larger loss has probability {1 - LEVEL:.0%}. The expected "
        f"shortfall is {shortfalls}."
    )
    if of_levels:
        detail = (
            f"If the model is correct, the series falls below this quantile with probability "
            f"{1 - LEVEL:.0%}. Its expected value in that case is {shortfalls}."
        )
    return Answer(question, [f"{row.series} {row.var}" for row in table.itertuples()], detail)


def _on(dates: pd.Series, word: str, otherwise: str) -> str:
    is_dated = dates.nunique() == 1 and isinstance(dates.iloc[0], pd.Timestamp | pd.Period)
    return f"{word} {label(dates.iloc[0])}" if is_dated else otherwise


def _warnings(study: Study, raised: Sequence[str]) -> list[str]:
    messages = [f"{name} could not be fitted. {error}" for name, error in study.failures.items()]
    unconverged = [account for account in study.accounts if not account.fit.converged]
    if len(unconverged) > _MOST_LINES:
        names = listing([account.name for account in unconverged])
        messages.append(f"{names} have not converged. Their sections below say what to do.")
    else:
        for account in unconverged:
            messages.append(f"{account.name} has not converged. {' '.join(account.fit.problems)}")
    for account in study.accounts:
        if account.fit.converged and account.fit.doubts:
            messages.append(f"{account.name}: {' '.join(account.fit.doubts)}")
    messages += [suspect.finding for frame in study.frames for suspect in unaccepted(frame)]
    return list(dict.fromkeys([*messages, *raised, *_misfits(study)]))


def _misfits(study: Study) -> list[str]:
    """Describe failed residual checks of the best models only, which give the headline results."""
    checked = [group.best for group in study.groups if group.best.checks is not None]
    failings = {best: verdicts.failings(best.checks, len(study.groups)) for best in checked}
    failed = {best: texts for best, texts in failings.items() if texts}
    if len(failed) > _MOST_LINES:
        names = listing([account.name for account in failed])
        return [f"The residuals of {names} fail a diagnostic test. See their sections below."]
    return [f"{best.name} may be misspecified. {' '.join(texts)}" for best, texts in failed.items()]

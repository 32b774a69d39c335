"""The HTML report."""

import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayesvol.classical.tables import describe
from bayesvol.comparison.criteria import NAMES
from bayesvol.comparison.ranking import compare, share_a_conditional_likelihood
from bayesvol.comparison.residuals import residual_checks
from bayesvol.core.findings import Table
from bayesvol.core.naming import by_name, listing
from bayesvol.core.result import Fitted
from bayesvol.core.storage import replacing
from bayesvol.data.dates import label
from bayesvol.data.suspects import unaccepted
from bayesvol.data.units import period_of, unit_of
from bayesvol.exceptions import NOT_CONVERGED, BayesvolError, ConvergenceWarning, collected, warn
from bayesvol.forecasting.backtest import Backtest
from bayesvol.forecasting.forecast import forecast
from bayesvol.forecasting.risk import risk
from bayesvol.options import whole
from bayesvol.reporting import findings, plot, posteriors, validation
from bayesvol.reporting.page import Page
from bayesvol.reporting.style import is_crowd, marked
from bayesvol.reporting.tables import export

type Named = Mapping[str, Fitted]

_MOST_PAIRS = 45


def report(
    fits: Fitted | Named | Iterable[Fitted] | Backtest,
    path: str | PathLike[str] = "report.html",
    *,
    title: str = "Volatility report",
    horizon: int = 10,
    tables: str | PathLike[str] | None = None,
) -> Path:
    """Write one HTML file, which needs no network.

    Fits may be Bayesian or classical. Those to the same data are compared.

    Parameters
    ----------
    fits
        One fit, or a dict or list of them; or a backtest, whose VaR it then validates.
    path
        The file to write.
    title
        Of the page.
    horizon
        Of the forecasts; 0 for none.
    tables
        A folder in which to write each table too, as LaTeX and as CSV.

    Returns
    -------
    Path
        That of the file.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.classical.garch(y)
    >>> bv.report(fit, "report.html", title="S&P 500").name
    'report.html'
    """
    horizon, loader = whole("horizon", horizon), jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    template = pages.get_template("report.html")
    with replacing(path) as scratch:
        page, doubts = (
            (validation.page_of(fits), {})
            if isinstance(fits, Backtest)
            else _of_fits(fits, horizon)
        )
        scratch.write_text(template.render(title=title, blocks=page.blocks), encoding="utf-8")
    if tables is not None:
        Path(tables).mkdir(parents=True, exist_ok=True)
        for i, (name, table) in enumerate(page.tables.items(), 1):
            stem = re.sub(r"\W+", "-", name).strip("-")[-60:]
            for suffix in ("tex", "csv"):
                export(table, Path(tables) / f"{i:02}-{stem}.{suffix}")
    for message, category in doubts.items():
        warn(message, category)
    return Path(path)


def criteria_table(fits: Named) -> pd.DataFrame:
    """The integrated criteria and the conditional DIC, with Monte Carlo errors, best first."""
    tables = {ic.upper(): compare(fits, ic) for ic in NAMES}
    has_paths = all(getattr(fit.model, "latent_paths", None) for fit in fits.values())
    if has_paths and share_a_conditional_likelihood(fits.values()):
        tables["conditional DIC"] = compare(fits, "dic", "conditional")
    columns = {
        name: table.apply(lambda row: f"{row.iloc[1]:.1f} ± {row['mc_error']:.1f}", axis="columns")
        for name, table in tables.items()
    }
    table = pd.DataFrame(columns).loc[tables["WAIC"].index]
    converged = tables["WAIC"]["converged"]
    return table if converged.all() else table.assign(converged=converged)


def _of_fits(fits: Fitted | Named | Iterable[Fitted], horizon: int) -> tuple[Page, dict[str, Any]]:
    """The page, and the class of each warning that came up in making it."""
    named = {_name(key): fit for key, fit in by_name(fits).items()}
    with collected() as caught:
        body, found = _body(named, horizon)
    # The page itself says which fits have not converged.
    doubts = {str(w): type(w) for w in caught if not isinstance(w, ConvergenceWarning)}
    suspects = [each.finding for fit in named.values() for each in unaccepted(fit.returns.frame)]
    first = _findings(named, found, [*dict.fromkeys(suspects), *doubts])
    return Page([*first.blocks, *body.blocks], body.tables), doubts


def _name(key: object) -> str:
    """`fit_many` names a fit by its model and its series."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _findings(fits: Named, found: list[str], doubts: list[str]) -> Page:
    page = Page()
    page.add("heading", "Findings")
    for name, fit in fits.items():
        if not fit.converged:
            problems = " ".join(fit.problems)
            page.add("warning", f"{name} has not converged. {problems}")
        elif fit.doubts:
            page.add("warning", f"{name}: {' '.join(fit.doubts)}")
    for doubt in doubts:
        page.add("warning", doubt)
    if all(fit.converged for fit in fits.values()):
        page.add("text", "Every fit has converged." if len(fits) > 1 else "The fit has converged.")
    page.add("list", found)
    return page


def _body(fits: Named, horizon: int) -> tuple[Page, list[str]]:
    page, found = Page(), []
    _data(page, fits)
    own = {name: _model(page, name, fit) for name, fit in fits.items()}
    if len(fits) > 1:
        found += _comparison(page, fits)
    page.add("heading", "Analysis")
    for name, fit in fits.items():
        _subheading(page, name, fit)
        own[name] = _analysis(page, name, fit) + own[name]
    if horizon:
        page.add("heading", "Forecasts")
        page.add(
            "note",
            "VaR and expected shortfall (ES) are losses, at 99%, on the summed return up to the "
            "target.",
        )
        for name, fit in fits.items():
            _subheading(page, name, fit)
            with page.optional("The forecast"):
                own[name] += _forecast(page, name, fit, horizon)
    _provenance(page, fits)
    if len(fits) == 1:
        return page, own.popitem()[1]
    return page, found + [
        f"{marked(name, fits[name].converged)}: {' '.join(texts)}"
        for name, texts in own.items()
        if texts
    ]


def _analysis(page: Page, name: str, fit: Fitted) -> list[str]:
    """Lay out what the family's own theory says, and return its sentences."""
    found = fit.model.findings(fit)
    if found.sentences:
        page.add("list", found.sentences)
    else:
        page.add("note", "This model has no analysis of its own.")
    for exhibit in found.exhibits:
        if isinstance(exhibit, Table):
            page.table(f"{name} {exhibit.name}", exhibit.frame)
        else:
            page.plot(getattr(plot, exhibit.name), exhibit.subject)
    for note in found.notes:
        page.add("note", note)
    return found.sentences


def _subheading(page: Page, name: str, fit: Fitted) -> None:
    page.add("subheading", name)
    if not fit.converged:
        page.add("warning", NOT_CONVERGED)


def _data(page: Page, fits: Named) -> None:
    page.add("heading", "Data")
    frames: list[pd.DataFrame] = []
    for fit in fits.values():
        if not any(fit.returns.frame.equals(seen) for seen in frames):
            frames.append(fit.returns.frame)
    for i, frame in enumerate(frames, 1):
        unit = f", in {unit} {period_of(frame.index)}" if (unit := unit_of(frame)) else ""
        credit = f" Source: {frame.attrs['credit']}." if "credit" in frame.attrs else ""
        page.add("text", f"{_span(frame)}{unit}.{credit}")
        page.table(f"data {i}" if len(frames) > 1 else "data", describe(frame))
        page.plot(plot.returns, frame)


def _span(frame: pd.DataFrame) -> str:
    first, last = label(frame.index[0]), label(frame.index[-1])
    return f"{listing(list(frame))}: {len(frame)} dates, from {first} to {last}"


def _model(page: Page, name: str, fit: Fitted) -> list[str]:
    page.add("heading", name)
    source = fit.model.record()["source"]
    page.add("text", f"{fit.heading}. After {source}." if source else f"{fit.heading}.")
    if not fit.converged:
        page.add("warning", NOT_CONVERGED)
    page.add("code", "\n".join(fit.model.equations()))
    shown = fit.shown_summary()
    if len(pairs := shown.filter(regex=r"^dcc_rho\[", axis="index")) > _MOST_PAIRS:
        shown = shown.drop(index=pairs.index)
        page.add("note", f"The {len(pairs)} long-run correlations are left out of this table.")
    page.table(f"{name} estimates", fit.summary(), shown)
    for diagnostic in fit.diagnostic_plots:
        with page.optional(f"The {diagnostic.name.replace('_', ' against ')} plot"):
            page.plot(getattr(plot, diagnostic.name), diagnostic.subject)
    for note in fit.notes:
        page.add("note", note)
    page.plot(plot.volatility, fit)
    if fit.model.has_moving_correlation:
        with page.optional("The plot of the correlation"):
            page.plot(plot.correlation, fit)
    page.add("subheading", "Residual checks")
    with page.optional("The check of the residuals"):
        return _residuals(page, name, fit)
    return []


def _residuals(page: Page, name: str, fit: Fitted) -> list[str]:
    checks = residual_checks(fit)
    by_series = checks["p_value"].unstack(sort=False).add_prefix("p: ")
    page.table(f"{name} residual checks", checks, by_series if is_crowd(fit.data.columns) else None)
    page.plot(plot.residuals, fit)
    meanings = {
        "portmanteau": "are autocorrelated",
        "ARCH": "still cluster in size",
        "joint sign bias": "respond to falls and rises in a way that the model misses",
        "Nyblom": "suggest that the parameters change through the sample",
    }
    if is_crowd(fit.returns.names):
        failed = (checks["p_value"] < 0.01).groupby("test").sum()
        return [
            f"The residuals of {failed[test]} of the {len(fit.returns.names)} series {meaning} "
            "(p < 0.01)."
            for test, meaning in meanings.items()
            if failed.get(test)
        ]
    return [
        f"The residuals of {series} {meanings[test]} "
        f"(p {f'= {p_value:.1g}' if p_value >= 1e-6 else '< 1e-06'})."
        for (series, test), p_value in checks["p_value"].items()
        if test in meanings and p_value < 0.01
    ]


def _comparison(page: Page, fits: Named) -> list[str]:
    table = posteriors.side_by_side(fits)
    if shared := posteriors.shared_parameters(table):
        if any(fit.model.is_wide for fit in fits.values()):
            shared = shared[: posteriors.MOST_PANELS]
        page.add("heading", "Side by side")
        page.add("note", "Medians and 95% intervals of parameters that more than one fit has.")
        page.plot(plot.posteriors, fits, shared)
        page.tables["side by side"] = table
    page.add("heading", "Comparison")
    # A quasi-likelihood of log squared returns cannot stand beside a likelihood of returns.
    ranked = {name: fit for name, fit in fits.items() if fit.likelihoods}
    try:
        ranking = compare(ranked if len(ranked) > 1 else fits)
        page.table("comparison", criteria := criteria_table(ranked))
    except BayesvolError as error:
        page.add("text", sentence := f"The fits are not compared. {error}")
        return [sentence]
    notes = [
        f"On {ranking.attrs['dates']} dates, as deviances with their Monte Carlo errors: lower is "
        "better.",
        "DIC, WAIC and LOO score each date given the past, with any latent paths integrated out.",
    ]
    if "conditional DIC" in criteria:
        notes.append(
            "The conditional DIC treats the paths as parameters, and favours over-fitted models."
        )
    if len(ranked) < len(fits) or (ranking["likelihood"] != "integrated").any():
        notes.append("Classical fits are scored by AIC; those by quasi-likelihood are left out.")
    page.add("note", " ".join(notes))
    page.plot(plot.compare, ranking)
    return findings.of_comparison(ranking)


def _forecast(page: Page, name: str, fit: Fitted, horizon: int) -> list[str]:
    paths = forecast(fit, horizon)
    page.plot(plot.forecast, paths)
    losses = risk(fit, horizon=horizon, paths=10_000).droplevel("level")
    ends = losses[losses.index.get_level_values("target").isin(paths.targets[[0, -1]])]
    page.table(f"{name} risk", losses, ends)
    for note in paths.notes:
        page.add("note", note)
    page.tables[f"{name} forecast"] = paths.summary()
    unit = "%" if unit_of(fit.returns.frame) == "percent" else ""
    first = losses["VaR"].iloc[: len(fit.returns.names)].droplevel(["origin", "target"])
    if is_crowd(first):
        return [
            f"The 99% VaR for {label(paths.targets[0])} runs from {first.min():.3g}{unit} for "
            f"{first.idxmin()} to {first.max():.3g}{unit} for {first.idxmax()}."
        ]
    listed = listing([f"{value:.3g}{unit} for {series}" for series, value in first.items()])
    return [f"The 99% VaR for {label(paths.targets[0])} is {listed}."]


def _provenance(page: Page, fits: Named) -> None:
    page.add("heading", "To repeat this")
    page.add("list", [f"{name}: {fit.provenance}." for name, fit in fits.items()])
    page.add(
        "note", f"Written by bayesvol {version('bayesvol')}. Comparisons and forecasts use seed 0."
    )

"""The HTML report."""

import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import jinja2
import pandas as pd

from bayesvol.classical.tables import describe
from bayesvol.comparison.criteria import NAMES
from bayesvol.comparison.ranking import compare
from bayesvol.comparison.residuals import residual_checks
from bayesvol.core.naming import by_name, title_of
from bayesvol.core.storage import replacing
from bayesvol.data.dates import label
from bayesvol.data.units import period_of, unit_of
from bayesvol.estimation.estimate import Estimate
from bayesvol.exceptions import NOT_CONVERGED, BayesvolError, ConvergenceWarning, collected, warn
from bayesvol.families.sv.estimate import SVEstimate
from bayesvol.forecasting.forecast import forecast
from bayesvol.forecasting.risk import risk
from bayesvol.inference.fit import Fit
from bayesvol.options import whole
from bayesvol.reporting import findings, plot, posteriors
from bayesvol.reporting.page import Page
from bayesvol.reporting.style import marked
from bayesvol.reporting.tables import export

type Named = Mapping[str, Fit | Estimate]


def report(
    fits: Fit | Estimate | Named | Iterable[Fit | Estimate],
    path: str | PathLike[str] = "report.html",
    *,
    title: str = "Volatility report",
    horizon: int = 10,
    tables: str | PathLike[str] | None = None,
) -> Path:
    """Write one HTML file, which needs no network, on a fit or on a dict or list of fits.

    Fits may be Bayesian or classical. Those to the same data are compared. Returns the path.

    Parameters
    ----------
    horizon
        Of the forecasts; 0 for none.
    tables
        A folder in which to write each table too, as LaTeX and as CSV.
    """
    named = {_name(key): fit for key, fit in by_name(fits, (Fit, Estimate)).items()}
    horizon, loader = whole("horizon", horizon), jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    template = pages.get_template("report.html")
    with replacing(path) as scratch:
        with collected() as caught:
            body, found = _body(named, horizon)
        # The page itself says which fits have not converged.
        doubts = {str(w): type(w) for w in caught if not isinstance(w, ConvergenceWarning)}
        blocks = [*_findings(named, found, list(doubts)).blocks, *body.blocks]
        scratch.write_text(template.render(title=title, blocks=blocks), encoding="utf-8")
    if tables is not None:
        Path(tables).mkdir(parents=True, exist_ok=True)
        for i, (name, table) in enumerate(body.tables.items(), 1):
            stem = re.sub(r"\W+", "-", name).strip("-")[-60:]
            for suffix in ("tex", "csv"):
                export(table, Path(tables) / f"{i:02}-{stem}.{suffix}")
    for message, category in doubts.items():
        warn(message, category)
    return Path(path)


def criteria_table(fits: Named) -> pd.DataFrame:
    """The integrated criteria and the conditional DIC, with Monte Carlo errors, best first."""
    tables = {ic.upper(): compare(fits, ic) for ic in NAMES}
    families = {
        type(fit.model) if isinstance(fit, Fit) and fit._settings.paths != 0 else None
        for fit in fits.values()
    }
    if len(families) == 1 and getattr(families.pop(), "_latent", False):
        tables["conditional DIC"] = compare(fits, "dic", "conditional")
    columns = {
        name: table.apply(lambda row: f"{row.iloc[1]:.1f} ± {row['mc_error']:.1f}", axis="columns")
        for name, table in tables.items()
    }
    table = pd.DataFrame(columns).loc[tables["WAIC"].index]
    converged = tables["WAIC"]["converged"]
    return table if converged.all() else table.assign(converged=converged)


def _name(key: object) -> str:
    """`fit_many` names a fit by its model and its series."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _findings(fits: Named, found: list[str], doubts: list[str]) -> Page:
    page = Page()
    page.add("heading", "Findings")
    for name, fit in fits.items():
        if not fit.converged:
            problems = " ".join(fit.problems if isinstance(fit, Fit) else fit.notes)
            page.add("warning", f"{name} has not converged. {problems}")
        elif isinstance(fit, Estimate) and fit._doubts:
            page.add("warning", f"{name}: {' '.join(fit._doubts)}")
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
        if not (answers := findings.analyse(page, name, fit)):
            page.add("note", "This model has no analysis of its own.")
        own[name] = answers + own[name]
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


def _subheading(page: Page, name: str, fit: Fit | Estimate) -> None:
    page.add("subheading", name)
    if not fit.converged:
        page.add("warning", NOT_CONVERGED)


def _data(page: Page, fits: Named) -> None:
    page.add("heading", "Data")
    frames: list[pd.DataFrame] = []
    for fit in fits.values():
        if not any(fit._returns.frame.equals(seen) for seen in frames):
            frames.append(fit._returns.frame)
    for i, frame in enumerate(frames, 1):
        unit = f", in {unit} {period_of(frame.index)}" if (unit := unit_of(frame)) else ""
        credit = f" Source: {frame.attrs['credit']}." if "credit" in frame.attrs else ""
        page.add("text", f"{_span(frame)}{unit}.{credit}")
        page.table("data" + f" {i}" * (len(frames) > 1), describe(frame))
        page.plot(plot.returns, frame)


def _span(frame: pd.DataFrame) -> str:
    first, last = label(frame.index[0]), label(frame.index[-1])
    return f"{findings.listing(list(frame))}: {len(frame)} dates, from {first} to {last}"


def _model(page: Page, name: str, fit: Fit | Estimate) -> list[str]:
    model = findings.model_of(fit)
    page.add("heading", name)
    source = f" After {model.source}." if model is not None and model.source else ""
    page.add("text", f"{title_of(fit)}, fitted to {_span(fit._returns.frame)}.{source}")
    if not fit.converged:
        page.add("warning", NOT_CONVERGED)
    page.add("code", "\n".join(fit._equations if model is None else model._equations()))  # type: ignore[union-attr]
    if isinstance(fit, Fit):
        page.table(f"{name} estimates", fit.summary(), fit._shown_summary())
        with page.optional("The plots of the chains"):
            page.plot(plot.trace, fit)
            page.plot(plot.rank, fit)
        with page.optional("The plot of prior against posterior"):
            page.plot(plot.prior_posterior, fit)
    else:
        page.add("note", f"{fit._heading('qml')}.")
        page.table(f"{name} estimates", fit.summary())
    for note in fit.notes:
        page.add("note", note)
    page.plot(plot.volatility, fit)
    series = len(fit._returns.names)
    if getattr(model, "correlation", "dcc") in ("dynamic", "dcc") and (
        series == 2 or (series > 2 and not isinstance(fit, Fit))
    ):
        page.plot(plot.correlation, fit)
    page.add("subheading", "Residual checks")
    with page.optional("The check of the residuals"):
        return _residuals(page, name, fit)
    return []


def _residuals(page: Page, name: str, fit: Fit | Estimate) -> list[str]:
    checks = residual_checks(fit)
    page.table(f"{name} residual checks", checks)
    page.plot(plot.residuals, fit)
    meanings = {"portmanteau": "are autocorrelated", "ARCH": "still cluster in size"}
    return [
        f"The residuals of {series} {meanings[test]} (p = {p_value:.1g})."
        for (series, test), p_value in checks["p_value"].items()
        if test in meanings and p_value < 0.01
    ]


def _comparison(page: Page, fits: Named) -> list[str]:
    table = posteriors.side_by_side(fits)
    if posteriors.shared_parameters(table):
        page.add("heading", "Side by side")
        page.add("note", "Medians and 95% intervals of the parameters that more than one fit has.")
        page.plot(plot.posteriors, fits)
        page.tables["side by side"] = table
    page.add("heading", "Comparison")
    # A quasi-likelihood of log squared returns cannot stand beside a likelihood of returns.
    ranked = {name: fit for name, fit in fits.items() if not isinstance(fit, SVEstimate)}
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
    if any(isinstance(fit, Estimate) for fit in fits.values()):
        notes.append("Classical fits are scored by AIC; those by quasi-likelihood are left out.")
    page.add("note", " ".join(notes))
    page.plot(plot.compare, ranking)
    return findings.of_comparison(ranking)


def _forecast(page: Page, name: str, fit: Fit | Estimate, horizon: int) -> list[str]:
    paths = forecast(fit, horizon)
    page.plot(plot.forecast, paths)
    losses = risk(fit, horizon=horizon, paths=10_000).droplevel("level")
    ends = losses[losses.index.get_level_values("target").isin(paths.targets[[0, -1]])]
    page.table(f"{name} risk", losses, ends)
    for note in paths.notes:
        page.add("note", note)
    page.tables[f"{name} forecast"] = paths.summary()
    unit = "%" * (unit_of(fit._returns.frame) == "percent")
    first = losses["VaR"].iloc[: len(fit._returns.names)].droplevel(["origin", "target"])
    listed = findings.listing(
        [f"{value:.3g}{unit} for {series}" for series, value in first.items()]
    )
    return [f"The 99% VaR for {label(paths.targets[0])} is {listed}."]


def _provenance(page: Page, fits: Named) -> None:
    page.add("heading", "To repeat this")
    lines = []
    for name, fit in fits.items():
        if isinstance(fit, Fit):
            s, versions = fit._settings, ", ".join(f"{k} {v}" for k, v in fit._versions.items())
            runs = f"in the last of {fit.runs} runs " if fit.runs > 1 else ""
            lines.append(f"{name}: seed {s.seed}, by {s.method}, {runs}{s.describe()}; {versions}.")
        else:
            lines.append(f"{name}: maximum likelihood, which needs no seed.")
    page.add("list", lines)
    page.add(
        "note", f"Written by bayesvol {version('bayesvol')}. Comparisons and forecasts use seed 0."
    )

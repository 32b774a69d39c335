"""The HTML report."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from bayesvol.analysis.comparison import Fits, common_dates, compare
from bayesvol.analysis.criteria import NAMES
from bayesvol.analysis.naming import by_name
from bayesvol.data.dates import label
from bayesvol.exceptions import ConvergenceWarning, DataError
from bayesvol.inference.fit import Fit
from bayesvol.inference.storage import replacing
from bayesvol.reporting import findings, plot


def report(
    fits: Fits, path: str | PathLike[str] = "report.html", *, title: str = "Volatility report"
) -> Path:
    """Write one HTML file, which needs no network, on a fit or on a dict or list of fits.

    Fits to the same data are compared. Returns the path.
    """
    named = by_name(fits, (Fit,))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    with replacing(path) as scratch:
        page = environment.get_template("report.html").render(
            title=title,
            comparison=_comparison(named),
            fits=[_section(name, fit) for name, fit in named.items()],
        )
        scratch.write_text(page, encoding="utf-8")
    return Path(path)


def criteria_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The integrated criteria and the conditional DIC, with Monte Carlo errors, best first."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        tables = {ic.upper(): compare(fits, ic) for ic in NAMES}
        families = {type(fit.model) for fit in fits.values()}
        if len(families) == 1 and families.pop()._latent:
            tables["conditional DIC"] = compare(fits, "dic", "conditional")
    columns = {
        name: table.apply(lambda row: f"{row.iloc[1]:.1f} ± {row['mc_error']:.1f}", axis="columns")
        for name, table in tables.items()
    }
    return pd.DataFrame(columns).loc[tables["WAIC"].index]


def _comparison(fits: Mapping[str, Fit]) -> dict[str, Any] | None:
    if len(fits) == 1:
        return None
    try:
        common_dates(fits)
    except DataError as error:
        return {"findings": [f"The fits are not compared. {error}"], "table": None}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ranking = compare(fits)  # the page itself says which fits have not converged
    return {
        "findings": findings.of_comparison(ranking),
        "table": _table(criteria_table(fits)),
        "dates": ranking.attrs["dates"],
        "figure": _figure(plot.compare, ranking, height=1.2 + 0.3 * len(fits)),
    }


def _section(name: str, fit: Fit) -> dict[str, Any]:
    figures = [_figure(plot.volatility, fit)]
    if "rho_t" in fit._posterior:
        figures.append(_figure(plot.correlation, fit))
    index = fit._returns.index
    return {
        "name": name,
        "title": fit.model._title,
        "source": fit.model.source,
        "data": f"{', '.join(fit._returns.names)}: {len(index)} dates, "
        f"from {label(index[0])} to {label(index[-1])}.",
        "credit": fit._returns.frame.attrs.get("credit"),
        "equations": fit.model._equations(),
        "problems": fit.problems,
        "findings": findings.of_fit(fit),
        "summary": _table(fit._shown_summary()),
        "figures": figures,
        "settings": fit._settings,
        "versions": fit._versions,
    }


def _table(frame: pd.DataFrame) -> Markup:
    return Markup(frame.to_html(border=0, escape=True))


def _figure(draw: Callable[..., Any], subject: Any, height: float = 3.0) -> dict[str, str]:
    """A plot as an SVG image whose text stays text, so that the browser's fonts show any script."""
    figure, svg = Figure(figsize=(9, height), layout="constrained"), io.BytesIO()
    ax = draw(subject, ax=figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None})
    return {"data": base64.b64encode(svg.getvalue()).decode(), "alt": ax.get_title("left")}

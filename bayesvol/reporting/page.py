"""The parts of a report: sections of text, tables and pictures."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

import matplotlib
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure
from PIL import Image

from bayesvol.exceptions import BayesvolError
from bayesvol.reporting.tables import as_html

type Kind = Literal[
    "heading", "subheading", "text", "note", "warning", "code", "list", "table", "picture"
]
_PNG = re.compile(rb'(?<=data:image/png;base64,)[^"]+')


@dataclass
class Page:
    """Blocks in order, as (kind, content), and the tables among them by name."""

    blocks: list[tuple[Kind, Any]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def add(self, kind: Kind, content: str | Sequence[str]) -> None:
        """A block of text; a "list" takes several."""
        self.blocks.append((kind, content))

    def table(self, name: str, frame: pd.DataFrame, shown: pd.DataFrame | None = None) -> None:
        """`frame` is what is exported, and is shown too unless `shown` is given."""
        self.tables[name] = frame
        self.blocks.append(("table", Markup(as_html(frame if shown is None else shown))))

    def plot(self, draw: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        """A function of `bv.plot` as an SVG image. Its text stays text, so any script shows."""
        import matplotlib.pyplot as plt

        svg, before = io.BytesIO(), set(plt.get_fignums())
        try:
            with (
                plt.ioff(),
                matplotlib.rc_context({"svg.fonttype": "none"}),
                warnings.catch_warnings(),
            ):
                warnings.filterwarnings("ignore", "Glyph .* missing from font")
                drawn = draw(*arguments, **options)
                figure: Figure = (drawn[0] if isinstance(drawn, list) else drawn).figure
                figure.savefig(svg, format="svg", dpi=120, metadata={"Date": None})
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
        picture = {
            "data": base64.b64encode(_PNG.sub(_paletted, svg.getvalue())).decode(),
            "alt": figure.get_suptitle()
            or "; ".join(filter(None, (ax.get_title("left") for ax in figure.axes))),
            "width": round(100 * min(figure.get_figwidth() / 9, 1)),
        }
        self.blocks.append(("picture", picture))

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        """If a fit cannot give `what`, say why and go on."""
        try:
            yield
        except BayesvolError as error:
            self.add("note", f"{what} is left out. {error}")


def _paletted(found: re.Match[bytes]) -> bytes:
    """A picture within an SVG, in few colours, which makes it a third of the size."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(found[0]))), io.BytesIO()
    image.quantize(128).save(smaller, "png")
    return base64.b64encode(smaller.getvalue())

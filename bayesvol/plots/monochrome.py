"""Conversion of a figure's colours to grey tones, line styles, markers and hatching.

A colour identifies a series throughout a figure, so every artist of that colour, including its
legend entry, is given the same pattern.
"""

from itertools import count, cycle
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import Collection, PathCollection, PolyCollection
from matplotlib.colors import Colormap, ListedColormap, to_hex, to_rgb, to_rgba, to_rgba_array
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Patch
from matplotlib.text import Text

from bayesvol.plots import style

_TONES = [(grey, grey, grey) for grey in (0.0, 0.5, 0.25, 0.6, 0.1, 0.4)]
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_COLOUR_NAMES = ("blue", "orange", "green")
_DASH_NAMES = ("solid", "dashed", "dotted")
_MARKERS = ("o", "s", "^", "D", "v", "X", "P")
_HATCHES = ("", "////", "\\\\\\\\", "....", "xxxx", "||||")
_LUMINANCE = (0.299, 0.587, 0.114)
_MARKERS_ON_A_LINE = 8
_MOST_WITHOUT_MARKERS = 2
_HAIRLINE = 0.3


class _Pattern(NamedTuple):
    """The appearance of a series in grey."""

    position: int
    tone: tuple[float, float, float]
    dashes: Any
    marker: str
    hatch: str


def to_grey(figure: Figure) -> None:
    """Replace every colour in `figure`, so that its series can be distinguished in grey."""
    _unmap_contours(figure)
    patterns = _patterns(figure)
    lines = [line for line in figure.findobj(Line2D) if to_hex(line.get_color()) in patterns]
    curves = {to_hex(line.get_color()) for line in lines if _is_curve(line)}
    # Where a plot gives dashes a meaning of its own, they cannot also identify the series.
    dashed = {to_hex(x.get_color()) for x in lines if _is_curve(x) and x.get_linestyle() != "-"}
    needs_markers = len(curves) > _MOST_WITHOUT_MARKERS or len(dashed) > 1
    for line in lines:
        colour = to_hex(line.get_color())
        is_marked = colour in curves and needs_markers
        _restyle_line(line, patterns[colour], len(patterns), is_marked)
    for artist in _shapes(figure):
        _restyle_shape(artist, patterns)
    for artist in figure.findobj(_has_colour_map):
        _restyle_map(artist)
    for text in figure.findobj(Text):
        if not _is_grey(text.get_color()):
            text.set_color("black")
        _reword(text, patterns)


def to_opaque(figure: Figure) -> None:
    """Blend translucent colours with white, because PostScript has no transparency.

    Successive bands of one colour are taken to be nested, as in a fan chart, and so get darker.
    """
    for line in figure.findobj(Line2D):
        if line.get_alpha() is not None:
            line.set(color=_on_white(to_rgba(line.get_color(), line.get_alpha()))[0], alpha=None)
    layers: dict[Any, int] = {}
    for artist in _shapes(figure):
        faces = to_rgba_array(artist.get_facecolor())
        edges = to_rgba_array(artist.get_edgecolor())
        if isinstance(artist, PolyCollection) and len(faces) == 1:
            key = (artist.axes, tuple(faces[0]))
            layers[key] = layers.get(key, 0) + 1
            faces = np.append(faces[0, :3], 1 - (1 - faces[0, 3]) ** layers[key])[None]
        artist.set_alpha(None)
        _paint(artist, _on_white(faces), _on_white(edges))


def _reword(text: Text, patterns: dict[str, _Pattern]) -> None:
    """Replace a reference to a line's colour, such as "Prior (orange)", by one to its dashes."""
    for name, colour in zip(_COLOUR_NAMES, style.COLOURS, strict=False):
        words = text.get_text()
        if f"({name})" in words and (pattern := patterns.get(to_hex(colour))):
            text.set_text(words.replace(f"({name})", f"({_DASH_NAMES[pattern.position]})"))


def _on_white(colours: Any) -> np.ndarray:
    rgba = to_rgba_array(colours)
    alpha = rgba[:, 3:]
    return np.hstack([1 - alpha * (1 - rgba[:, :3]), alpha > 0])


def _paint(artist: Any, faces: np.ndarray, edges: np.ndarray) -> None:
    for colours, paint in [(faces, artist.set_facecolor), (edges, artist.set_edgecolor)]:
        if not len(colours):
            paint("none")
        else:
            paint(tuple(colours[0]) if isinstance(artist, Patch) else colours)


def _is_grey(colour: Any) -> bool:
    return bool(np.ptp(to_rgb(colour)) < 0.01)


def _is_drawn(line: Line2D) -> bool:
    return line.get_linestyle() != "None" and line.get_linewidth() > 0


def _is_curve(line: Line2D) -> bool:
    """Return whether a line joins data, and is not a reference line or a legend's entry."""
    is_data = line.axes is not None and line in line.axes.lines
    return is_data and _is_drawn(line) and np.size(line.get_xdata()) > 2


def _has_colour_map(artist: Artist) -> bool:
    return isinstance(artist, Collection | AxesImage) and artist.get_array() is not None


def _shapes(figure: Figure) -> list[Any]:
    """Return the patches and collections whose colours do not come from a colour map."""
    return figure.findobj(lambda x: isinstance(x, Patch | Collection) and not _has_colour_map(x))


def _unmap_contours(figure: Figure) -> None:
    """Give contour lines of a single colour that colour directly, so that they form a series."""
    for contours in figure.findobj(ContourSet):
        colours = to_rgba_array(contours.get_edgecolor())
        if not contours.filled and len(np.unique(colours, axis=0)) == 1:
            contours.set_array(None)
            contours.set_edgecolor(tuple(colours[0]))


def _patterns(figure: Figure) -> dict[str, _Pattern]:
    """Return a pattern for each colour in use, with those of `style.COLOURS` first."""
    used = [line.get_color() for line in figure.findobj(Line2D)]
    for artist in _shapes(figure):
        for colours in (artist.get_facecolor(), artist.get_edgecolor()):
            used += [tuple(x) for x in np.unique(to_rgba_array(colours), axis=0) if x[3] > 0]
    present = dict.fromkeys(to_hex(colour) for colour in used if not _is_grey(colour))
    palette = [to_hex(colour) for colour in style.COLOURS]
    ordered = dict.fromkeys([*(colour for colour in palette if colour in present), *present])
    looks = map(_Pattern, count(), cycle(_TONES), cycle(_DASHES), cycle(_MARKERS), cycle(_HATCHES))
    return dict(zip(ordered, looks, strict=False))


def _restyle_line(line: Line2D, pattern: _Pattern, total: int, is_marked: bool) -> None:
    line.set(color=pattern.tone, markerfacecolor="auto", markeredgecolor="auto")
    if line.get_marker() in ("o", ".") and pattern.position:
        size = line.get_markersize() / (2 if line.get_marker() == "." else 1)
        line.set(marker=pattern.marker, markersize=size)
    if not _is_drawn(line):
        if pattern.position:  # an open marker stands out against grey lines
            line.set(markerfacecolor="white", markeredgecolor="black", markeredgewidth=0.5)
        return
    is_in_legend = line.axes is None or line not in line.axes.lines
    has_markers = line.get_marker() not in ("None", "") and line.get_markersize() > 0
    if is_marked and (_is_curve(line) or is_in_legend) and not has_markers:
        step = max(np.size(line.get_xdata()) // _MARKERS_ON_A_LINE, 1)
        first = step * (2 * pattern.position + 1) // (2 * total)  # so that they do not coincide
        line.set(marker=pattern.marker, markersize=3.2, markevery=(first, step))
        line.set(markerfacecolor="white", markeredgewidth=0.6)
    if line.get_linestyle() == "-":
        line.set_linestyle(pattern.dashes)


def _restyle_shape(artist: Any, patterns: dict[str, _Pattern]) -> None:
    faces = to_rgba_array(artist.get_facecolor()).copy()
    edges = to_rgba_array(artist.get_edgecolor()).copy()
    is_filled = bool(faces[:, 3].any())
    series = [patterns.get(to_hex(colour)) for colour in (faces if is_filled else edges)]
    for colour in [*faces, *edges]:
        if own := patterns.get(to_hex(colour)):
            colour[:3] = own.tone
    if not (pattern := next(filter(None, series), None)):
        if is_filled and not all(map(_is_grey, to_rgba_array(artist.get_edgecolor()))):
            _paint(artist, faces, edges)
        return
    _paint(artist, faces, edges)
    if isinstance(artist, PathCollection):
        markers = [MarkerStyle((each or pattern).marker) for each in series]
        artist.set_paths([x.get_path().transformed(x.get_transform()) for x in markers])
        is_open = np.array([bool(each and each.position) for each in series])
        if is_filled and is_open.any():  # as in the legend
            faces[is_open] = 1
            artist.set(facecolor=faces, edgecolor="black", linewidth=_HAIRLINE)
    elif not is_filled:
        artist.set_linestyle([pattern.dashes] if isinstance(artist, Collection) else pattern.dashes)
    elif pattern.hatch:
        # Hatching leaves visible any band that lies beneath.
        artist.set(alpha=None, facecolor="none", edgecolor=pattern.tone, linewidth=_HAIRLINE)
        artist.set_hatch(pattern.hatch)
        if hasattr(artist, "set_hatch_linewidth"):  # from Matplotlib 3.10
            artist.set_hatch_linewidth(_HAIRLINE)
        if hasattr(artist, "set_hatchcolor"):  # from Matplotlib 3.11
            artist.set_hatchcolor(pattern.tone)


def _restyle_map(artist: Any) -> None:
    """Use the luminance of a sequential colour map, and a ramp from white to black for others."""
    colours: Colormap = artist.get_cmap()
    luminance = colours(np.linspace(0, 1, 256))[:, :3] @ _LUMINANCE
    if abs(luminance[-1] - luminance[0]) > 0.9 * np.ptp(luminance):
        artist.set_cmap(ListedColormap(np.repeat(luminance.clip(0, 1)[:, None], 3, axis=1)))
        return
    artist.set_cmap(matplotlib.colormaps["Greys"])
    for text in artist.axes.texts:
        text.set(color="black", bbox={"facecolor": "white", "linewidth": 0, "pad": 1})

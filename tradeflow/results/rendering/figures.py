"""Draws every figure, in one look. Series differ in shade, dash and marker, so they survive grey print."""

import io
import math
import textwrap
import threading
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import Figure, Plot, Series

COLOURS = ("#16406b", "#d9822b", "#5b9a8b", "#222222", "#a9a9a9", "#9c3d54", "#7fb2e0")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = ("o", "s", "^", "D", "v", "x")
HATCHES = ("", "///", "...", "xxx")
MOST_VECTOR_POINTS = 3000
"""Beyond this a scatter is rasterised, to keep the PDF small."""
MOST_BINS = 40
STYLE = {
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Otherwise every drawing measures all the axes to place it.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # Labels may hold a user's dollar signs.
}
_STYLING = threading.Lock()
"""Matplotlib has one style for the whole process, and a user's workers may have several threads."""


class _Look(NamedTuple):
    """A series' place among those of its plot."""

    number: int
    offset: float
    """Sideways shift, so that bars or ranges of one name stand side by side."""
    width: float

    def pick(self, choices: tuple[Any, ...]) -> Any:
        return choices[self.number % len(choices)]


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def _names(plot: Plot, axis: str) -> list[str]:
    """The categories along an axis, in order of appearance; empty where it is numeric."""
    columns = [series.frame[axis] for series in plot.series if axis in series.frame]
    return list(dict.fromkeys(name for column in columns if _is_text(column) for name in column))


def _positions(column: pd.Series, names: list[str]) -> Any:
    return (
        pd.Index(names).get_indexer(column).astype(float)
        if names
        else column.to_numpy(float, na_value=np.nan)
    )


def _draw_ranges(
    axes: Any, series: Series, look: _Look, names: list[str], limits: tuple[float, float]
) -> None:
    frame, colour = series.frame, look.pick(COLOURS)
    y = _positions(frame["y"], names) + look.offset
    lower, upper = frame["lower"].clip(*limits), frame["upper"].clip(*limits)
    axes.hlines(y, lower, upper, color=colour, lw=2, linestyle=look.pick(DASHES), label=series.label)
    for end, drawn, arrow in ((frame["lower"], lower, "<"), (frame["upper"], upper, ">")):
        open_ended = np.isinf(end).to_numpy()
        axes.plot(drawn[open_ended], y[open_ended], arrow, color=colour, ms=5)
        axes.plot(drawn[~open_ended], y[~open_ended], "|", color=colour, ms=5)
    if "x" in frame:
        axes.plot(frame["x"], y, look.pick(MARKERS), color=colour, ms=4)


def _draw_histogram(axes: Any, series: Series, look: _Look, edges: Any, alone: bool) -> None:
    counts, _ = np.histogram(series.frame["x"].dropna(), edges)
    colour = look.pick(COLOURS)
    if alone:
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.7, label=series.label)
    else:
        axes.stairs(counts, edges, color=colour, lw=1.5, linestyle=look.pick(DASHES), label=series.label)


def _draw_marks(axes: Any, series: Series, look: _Look, names: list[str]) -> None:
    frame, colour, label = series.frame, look.pick(COLOURS), series.label
    x = _positions(frame["x"], names)
    if series.kind == "band":
        axes.fill_between(x, frame["lower"], frame["upper"], color=colour, alpha=0.18, lw=0, label=label)
    elif series.kind == "line":
        axes.plot(x, frame["y"], color=colour, lw=1.5, linestyle=look.pick(DASHES), label=label)
    elif series.kind == "bars":
        gap = np.diff(np.unique(x)).min() if len(np.unique(x)) > 1 else 1.0
        x = x + look.offset * gap
        hatch = look.pick(HATCHES)
        axes.bar(x, frame["y"], look.width * gap, color=colour, ec="white", lw=0.3, hatch=hatch, label=label)
    else:
        crowded = len(frame) > 200
        style = {"ms": 2.2, "alpha": 0.45, "mew": 0.4} if crowded else {"ms": 4, "alpha": 0.85}
        raster = len(frame) > MOST_VECTOR_POINTS
        axes.plot(x, frame["y"], look.pick(MARKERS), color=colour, label=label, rasterized=raster, **style)
    if series.kind != "band" and "lower" in frame:
        axes.vlines(
            x, frame["lower"], frame["upper"], color="#222222" if series.kind == "bars" else colour, lw=0.8
        )
    if "text" in frame:
        for text, *place in zip(frame["text"], x, frame["y"], strict=True):
            if isinstance(text, str) and text and np.isfinite(place).all():
                axes.annotate(
                    text[:24], place, (3, 2), textcoords="offset points", fontsize=6.5, color="#444444"
                )


def _finite(plot: Plot, kind: str, columns: tuple[str, ...]) -> Any:
    parts = [
        s.frame[c].to_numpy(float) for s in plot.series if s.kind == kind for c in columns if c in s.frame
    ]
    values = np.concatenate([np.empty(0), *parts])
    return values[np.isfinite(values)]


def _bin_edges(plot: Plot) -> Any:
    values = _finite(plot, "histogram", ("x",))
    bins = min(MOST_BINS, max(8, round(math.sqrt(len(values)) * 1.3)))
    if plot.x_log and (values > 0).any():
        return np.exp(np.histogram_bin_edges(np.log(values[values > 0]), bins))
    if len(values) and np.ptp(values) <= 1e-9 * np.abs(values).max():  # Too narrow to cut into bins.
        return values[0] + np.linspace(-0.5, 0.5, bins + 1) * (abs(values[0]) or 1.0)
    return np.histogram_bin_edges(values, bins)


def _range_limits(plot: Plot) -> tuple[float, float]:
    """Where an unbounded range ends in an arrow."""
    values = _finite(plot, "ranges", ("lower", "upper", "x"))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    margin = 0.1 * (high - low) or 1.0
    return low - margin, high + margin


def _looks(plot: Plot) -> list[_Look]:
    """A band or a series with no label shares the look of the labelled series before it."""
    side_by_side = [series for series in plot.series if series.kind in ("bars", "ranges")]
    width = 0.8 / max(1, len(side_by_side))
    looks, number, placed, previous = [], -1, 0, None
    for series in plot.series:
        companion: bool = (
            previous is not None
            and previous.kind != series.kind
            and (not series.label or "band" in (series.kind, previous.kind))
        )
        number += not companion
        looks.append(_Look(number, (placed - (len(side_by_side) - 1) / 2) * width, width))
        placed += series.kind in ("bars", "ranges")
        previous = None if companion else series
    return looks


def _label_axes(axes: Any, plot: Plot, x_names: list[str], y_names: list[str], characters: int) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

    in_full = FuncFormatter(lambda value, _: f"{value:,.12g}".replace("-", "\N{MINUS SIGN}"))
    axes.set_title(textwrap.fill(plot.title, characters))
    axes.set_xlabel(textwrap.fill(plot.x_label, characters + 4))
    axes.set_ylabel(textwrap.fill(plot.y_label, 38))
    for name, axis, logarithmic in (("x", axes.xaxis, plot.x_log), ("y", axes.yaxis, plot.y_log)):
        if logarithmic and axis.get_data_interval()[1] > 0:
            axes.set(**{f"{name}scale": "log"})
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 150 else (1,), numticks=7))
            axis.set_major_formatter(in_full)
            axis.set_minor_formatter(NullFormatter())
        else:
            columns = [s.frame[name] for s in plot.series if name in s.frame and s.kind != "histogram"]
            whole = bool(columns) and all(map(pd.api.types.is_integer_dtype, columns))
            ticks = 7 if characters >= 40 else 4 if name == "x" else 5
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
            if max(map(abs, axis.get_view_interval())) >= 10_000:  # Not years, and no 1e6 in a corner.
                axis.set_major_formatter(in_full)
    if x_names:
        slanted = len(" ".join(x_names)) > characters
        slant = {
            "rotation": 90 if len(x_names) > 14 else 35,
            "ha": "center" if len(x_names) > 14 else "right",
        }
        axes.set_xticks(range(len(x_names)), [name[:28] for name in x_names], **(slant if slanted else {}))
    if y_names:
        axes.set_yticks(range(len(y_names)), [name[:44] for name in y_names])
        axes.set_ylim(len(y_names) - 0.4, -0.6)
    axes.grid(axis="x" if y_names else "y")


def _draw_plot(axes: Any, plot: Plot, characters: int) -> None:
    x_names, y_names = _names(plot, "x"), _names(plot, "y")
    histograms = sum(series.kind == "histogram" for series in plot.series)
    for series, look in zip(plot.series, _looks(plot), strict=True):
        if series.kind == "ranges":
            _draw_ranges(axes, series, look, y_names, _range_limits(plot))
        elif series.kind == "histogram":
            _draw_histogram(axes, series, look, _bin_edges(plot), alone=histograms == 1)
        else:
            _draw_marks(axes, series, look, x_names)
    guide = {"color": "#333333", "lw": 0.8, "linestyle": "--"}
    for draw, places in ((axes.axvline, plot.x_lines), (axes.axhline, plot.y_lines)):
        for place in filter(math.isfinite, places):
            draw(place, **guide)
    _label_axes(axes, plot, x_names, y_names, characters)
    if plot.diagonal:
        ends = [max(axes.get_xlim()[0], axes.get_ylim()[0]), min(axes.get_xlim()[1], axes.get_ylim()[1])]
        axes.plot(ends, ends, scalex=False, scaley=False, **guide)
    if all(series.frame.empty for series in plot.series):
        axes.text(0.5, 0.5, "Nothing to show", transform=axes.transAxes, ha="center", color="#666666")


def _add_legends(canvas: Any, grid: list[Any]) -> None:
    """One legend under the figure where all plots share their series; else one in each plot."""
    entries = [axes.get_legend_handles_labels() for axes in grid]
    handles, names = max(entries, key=lambda entry: len(entry[1]))
    if all(labels and labels == names[: len(labels)] for _, labels in entries):
        across = max(1, 84 // (max(map(len, names)) + 8))
        canvas.legend(handles, names, loc="outside lower center", ncols=min(across, len(names)))
        return
    for axes, (_, labels) in zip(grid, entries, strict=True):
        if labels:
            axes.legend(frameon=True, framealpha=0.85, edgecolor="none")


def draw_figure(figure: Figure) -> tuple[bytes, bytes]:
    """As PNG and PDF, at the width of a page's text."""
    import matplotlib
    from matplotlib.figure import Figure as Canvas

    count = len(figure.plots)
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows = math.ceil(count / columns)
    names = max(len(_names(plot, "y")) * max(1.0, 0.6 * len(plot.series)) for plot in figure.plots)
    height = max((3.5, 2.9, 2.3)[columns - 1], 0.8 + 0.2 * names)
    with _STYLING, matplotlib.rc_context(STYLE), np.errstate(invalid="ignore", divide="ignore"):
        canvas = Canvas((6.2 if count == 1 else 7.2, height * rows), layout="constrained")
        grid = [canvas.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes, plot in zip(grid, figure.plots, strict=True):
            _draw_plot(axes, plot, characters=(72, 42, 27)[columns - 1])
        _add_legends(canvas, grid)
        png, pdf = io.BytesIO(), io.BytesIO()
        canvas.savefig(png, format="png", dpi=180, metadata={"Software": None})
        canvas.set_layout_engine("none")  # Laying out is most of the cost, and once is enough.
        canvas.savefig(pdf, format="pdf", dpi=250, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()

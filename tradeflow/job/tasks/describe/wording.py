"""A description of imports in the words for imports. Its stored keys stay those of exports."""

import re
from dataclasses import replace

from tradeflow.panel.direction import WORDS, Words
from tradeflow.results.exhibits import Exhibit, Figure, Table

_OUR_PROSE = {"indicator", "definition"}
"""The columns of tables whose cells are ours, and not the user's labels."""


def worded(text: str, words: Words) -> str:
    """Our own prose on exports, in the `words` of another direction. The Database keeps its name."""
    own = WORDS["exports"]
    swaps = {"export": words.trade.removesuffix("s"), own.partner: words.partner}

    def swap(match: re.Match[str]) -> str:
        word = swaps[match[0].lower()]
        return word.capitalize() if match[0][0].isupper() else word

    text = text.replace(f"{own.to} one {own.partner}", f"{words.to} one {own.partner}")
    return re.sub(rf"(?i)\b({'|'.join(swaps)})(?!er Dynamics Database)", swap, text)


def _table(table: Table, words: Words) -> Table:
    prose = {
        name: table.frame[name].map(lambda cell: worded(cell, words)) for name in _OUR_PROSE & {*table.frame}
    }
    headings = {name: str(name).replace("_", " ").capitalize() for name in table.frame} | dict(table.labels)
    labels = {name: new for name, old in headings.items() if (new := worded(old, words)) != old}
    return replace(table, frame=table.frame.assign(**prose), labels={**table.labels, **labels})


def _figure(figure: Figure, words: Words) -> Figure:
    plots = [
        replace(
            plot,
            series=[replace(series, label=worded(series.label, words)) for series in plot.series],
            title=worded(plot.title, words),
            x_label=worded(plot.x_label, words),
        )
        for plot in figure.plots
    ]
    return replace(figure, plots=plots)


def reworded(exhibit: Exhibit, words: Words) -> Exhibit:
    """With its title, note, section, headings and legends in the `words`."""
    exhibit = _table(exhibit, words) if isinstance(exhibit, Table) else _figure(exhibit, words)
    title, note, section = (worded(text, words) for text in (exhibit.title, exhibit.note, exhibit.section))
    return replace(exhibit, title=title, note=note, section=section)

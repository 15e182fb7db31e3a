"""Exhibits as the contents of their files, which a worker can make without seeing the run folder."""

import io
from collections.abc import Callable, Sequence

from tradeflow.formats.writing import write_csv
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.rendering.figures import draw_figure
from tradeflow.results.rendering.latex import to_latex
from tradeflow.results.rendering.workbook import to_workbook

Files = dict[str, bytes]
"""By path within the folder."""
Renderer = Callable[[Sequence[Exhibit]], Files]


def paths_of(exhibit: Exhibit) -> tuple[str, str]:
    """A table's CSV and LaTeX, or a figure's PNG and PDF."""
    if isinstance(exhibit, Table):
        return f"tables/{exhibit.name}.csv", f"tables/{exhibit.name}.tex"
    return f"figures/{exhibit.name}.png", f"figures/{exhibit.name}.pdf"


def render(exhibit: Exhibit) -> Files:
    """One exhibit's files."""
    if isinstance(exhibit, Table):
        write_csv(exhibit.frame, csv := io.BytesIO())
        contents = csv.getvalue(), to_latex(exhibit).encode()
    else:
        contents = draw_figure(exhibit)
    return dict(zip(paths_of(exhibit), contents, strict=True))


def workbook(*exhibits: Exhibit) -> Files:
    """The one file that has all the tables."""
    return {"tables.xlsx": to_workbook([exhibit for exhibit in exhibits if isinstance(exhibit, Table)])}


def render_all(exhibits: Sequence[Exhibit]) -> Files:
    """The `Renderer` that works in this process."""
    return {path: content for one in exhibits for path, content in render(one).items()} | workbook(*exhibits)

"""The tradeflow tab of Dask's dashboard. All of this runs in the scheduler's process.

Dask has no public way to add a page to a running scheduler. Whatever fails here costs the tab, never the run.
"""

import logging
from functools import cache
from pathlib import Path
from typing import Any

from tornado.web import Application, RequestHandler

from tradeflow.cluster.progress_text import duration, slowest

log = logging.getLogger(__name__)
PAGE = "tradeflow"
DRIVERS_SHOWN = 4
"""A long-lived scheduler shows the runs of this many of its latest drivers."""
WIDTH, HEIGHT = 330, 150
"""Of a plot's data area, in pixels."""


class _Deferred(Application):
    """Takes the place of Dask's pages until someone asks for one."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._scheduler = scheduler

    def find_handler(self, request: Any, **keywords: Any) -> Any:
        """Load the pages. Dask's router then goes on to them, since they follow this one in its list."""
        scheduler, self._scheduler = self._scheduler, None
        if scheduler is not None:
            try:
                from distributed.dashboard.scheduler import connect

                connect(scheduler.http_application, scheduler.http_server, scheduler, prefix="")
                _menu(scheduler)
            except Exception as error:
                log.warning("Dask's own dashboard pages are not available: %r", error)
        return super().find_handler(request, **keywords)


def load_on_first_visit(scheduler: Any) -> None:
    """Put off importing Bokeh, which costs as much as all the rest of a cluster's start."""
    try:
        scheduler.http_application.add_application(_Deferred(scheduler))
        scheduler.tradeflow_defers = True
    except Exception as error:
        log.warning("Going on without a dashboard: %r", error)


def _menu(scheduler: Any) -> list[str]:
    """The pages in Dask's menu, with ours among them."""
    try:
        from distributed.dashboard.scheduler import template_variables

        pages: list[str] = template_variables(scheduler)["pages"]
    except Exception:
        return [PAGE]
    if PAGE not in pages:
        pages.insert(1, PAGE)
    return pages


def plot(history: list[list[float]]) -> dict[str, Any]:
    """The coordinates of one estimate's plot, from rows of draws, lower, upper and the ends' errors."""
    first, last = history[0][0], history[-1][0]
    low = min(lower - 2 * error for _, lower, _, error, _ in history)
    high = max(upper + 2 * error for _, _, upper, _, error in history)

    def path(rows: list[list[float]], end: int, errors: float) -> str:
        heights = [
            (row[end] + errors * row[end + 2] - low) / (high - low) if high > low else 0.5 for row in rows
        ]
        across = [(row[0] - first) / max(last - first, 1) for row in rows]
        return " ".join(
            f"{x * WIDTH:.1f},{(1 - y) * HEIGHT:.1f}" for x, y in zip(across, heights, strict=True)
        )

    back = history[::-1]
    return {
        "interval": f"{path(history, 1, 0)} {path(back, 2, 0)}",
        "ends": [path(history, end, 0) for end in (1, 2)],
        "bands": [f"{path(history, end, -2)} {path(back, end, 2)}" for end in (1, 2)],
        "range": (low, high),
        "draws": (int(first), int(last)),
    }


@cache
def _template() -> Any:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals |= {
        "plot": plot,
        "duration": duration,
        "slowest": slowest,
        "width": WIDTH,
        "height": HEIGHT,
    }
    return environment.from_string(Path(__file__).with_name("dashboard.html").read_text(encoding="utf-8"))


class _Tab(RequestHandler):
    def initialize(self, scheduler: Any) -> None:
        self.scheduler = scheduler

    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        runs = [run for own in reversed(self.scheduler.tradeflow_runs.values()) for run in own]
        self.write(
            _template().render(runs=runs, pages=_menu(self.scheduler), workers=len(self.scheduler.workers))
        )


def publish(driver: str, runs: list[dict[str, Any]], dask_scheduler: Any) -> None:
    """Show the latest status of a driver's runs, and add the tab if it is not there yet."""
    scheduler = dask_scheduler
    if not hasattr(scheduler, "tradeflow_runs"):
        prefixes = {"", *(getattr(app, "prefix", "") for app in scheduler.http_application.applications)}
        routes = [(f"{prefix.rstrip('/')}/{PAGE}", _Tab, {"scheduler": scheduler}) for prefix in prefixes]
        scheduler.http_application.add_handlers(".*", routes)
        scheduler.tradeflow_runs = {}
        if not hasattr(scheduler, "tradeflow_defers"):
            _menu(scheduler)
    scheduler.tradeflow_runs[driver] = runs
    for old in list(scheduler.tradeflow_runs)[:-DRIVERS_SHOWN]:
        del scheduler.tradeflow_runs[old]

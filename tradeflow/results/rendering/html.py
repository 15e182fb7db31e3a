"""HTML pages. Each is one file that loads nothing, and in which all text is escaped."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import jinja2

from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.findings import Account, Findings, answer_of
from tradeflow.results.rendering.printed import Column, number, printed
from tradeflow.results.standard import ESTIMATES, SAMPLE, estimates_table
from tradeflow.results.verdict import MEANINGS, concerns, verdict_of
from tradeflow.settings import typed

ROWS_SHOWN = 60
ROWS_OF_A_HEADLINE = 200
ROWS_OF_A_LONGER_TABLE = 20


def _shown(table: Table) -> list[Column]:
    cut = len(table.frame) > (ROWS_OF_A_HEADLINE if table.headline else ROWS_SHOWN)
    return printed(table, ROWS_OF_A_LONGER_TABLE if cut else None)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tradeflow.results.rendering"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["table"] = lambda exhibit: isinstance(exhibit, Table)
    environment.filters |= {
        "number": number,
        "setting": typed,
        "base64": lambda png: base64.b64encode(png).decode(),
        "printed": _shown,
        "answer": answer_of,
        "concerns": concerns,
        "verdict": verdict_of,
    }
    environment.globals["meanings"] = MEANINGS
    return environment


def page(template: str, **values: Any) -> str:
    """One of the pages in templates/."""
    return _templates().get_template(template).render(**values)


def report_html(
    findings: Findings,
    account: Account,
    exhibits: Sequence[Exhibit],
    pictures: Mapping[str, bytes],
    notice: str = "",
) -> str:
    """A run's report. `pictures` holds each figure's PNG by name."""
    sections: dict[str, list[Exhibit]] = {ESTIMATES: [], SAMPLE: []}
    sections |= {name: list(members) for name, members in groupby(exhibits, lambda exhibit: exhibit.section)}
    shown = {
        name: members for name, members in sections.items() if members or (name == SAMPLE and findings.sample)
    }
    return page(
        "report.html",
        findings=findings,
        account=account,
        sections=shown,
        pictures=pictures,
        notice=notice,
        sample_section=SAMPLE,
    )


def notebook_html(findings: Findings, account: Account) -> str:
    """The answer, the estimates and the warnings, as Jupyter shows a Result."""
    return page("notebook.html", findings=findings, account=account, table=estimates_table(findings, account))

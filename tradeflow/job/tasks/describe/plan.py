"""The plan of `describe`: what a panel holds, its indicators, and the models that it can support."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from tradeflow.countries.traits import Countries, load_countries
from tradeflow.errors import listed
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, open_panel
from tradeflow.job.tasks.describe import contents, groups
from tradeflow.job.tasks.describe.indicators import indicator_exhibits
from tradeflow.job.tasks.describe.models import models_table
from tradeflow.job.tasks.describe.options import DescribeOptions
from tradeflow.job.tasks.describe.wording import reworded, worded
from tradeflow.moments.indicator_definitions import GROUPS, STATISTICS
from tradeflow.moments.indicators import indicators
from tradeflow.moments.profile import Profile, profile
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Findings

CITATION = 'Cebeci, Fernandes, Freund and Pierola, "Exporter Dynamics Database".'
METHOD = (
    "Records are summed to flows by firm, product, destination and year. The indicators bear the codes and "
    "names of the World Bank's Exporter Dynamics Database, and follow the definitions in this report. "
    f"{GROUPS} {STATISTICS} Every flow in the panel counts: no chapter, destination or small firm is left "
    "out, so the figures may differ from those that the World Bank publishes."
)

_BREAK = 2
"""Exporters that grow or shrink by this factor in a year suggest a change of coverage."""
_MANY_FIRMS = 20
"""Below this, such a change may well be chance."""


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _period(years: Sequence[int]) -> str:
    unbroken = len(years) > 2 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]} to {years[-1]}" if unbroken else listed(years)


def _summary(panel: Panel, margins: Profile, digits: int, models: pd.DataFrame) -> str:
    products = len(margins.totals["product"])
    level = f" at {digits} digits" if products < panel.summary.products else ""
    goods = f" of {_count(products, 'product')}{level}" if panel.has("product") else ""
    able = list(models["model"][models["supported"]])
    prospect = (
        f"They hold what is needed to run {listed(able)}."
        if able
        else "As they are, no model can run on them."
    )
    if len(able) < len(models):
        prospect += f" The table of models says what {'the others' if able else 'each'} would need."
    words = panel.words
    return (
        f"The records cover {_period(panel.years)}, with {words.trade}{goods} "
        f"{'from' if panel.flow == 'exports' else 'by'} {_count(panel.summary.firms, 'firm')} {words.to} "
        f"{_count(len(panel.destinations), words.partner)}. {prospect}"
    )


def _omitted(panel: Panel, table: pd.DataFrame) -> list[str]:
    lines = []
    if not panel.has("product"):
        lines.append("The indicators of products (B3, B5, D) need a product column: --map product=COLUMN.")
    known = set(table.dropna(subset="value")["code"])
    needs = {"C1": "Entry, exit and growth need two", "C3": "Entrants' survival needs three"}
    needs |= {"C5": "Two-year survival needs four", "C6": "Three-year survival needs five"}
    lacking = next((what for code, what in needs.items() if code not in known), None)
    if lacking:
        lines.append(f"{lacking} consecutive years, with entrants; the records have {_period(panel.years)}.")
    return lines


def _warnings(margins: Profile) -> list[str]:
    exporters = margins.firm_years.groupby("year").size()
    breaks = [
        f"from {before:,} in {year} to {after:,} in {later}"
        for (year, before), (later, after) in pairwise(exporters.items())
        if later == year + 1 and max(before, after) >= max(_BREAK * min(before, after), _MANY_FIRMS)
    ]
    if not breaks:
        return []
    return [
        f"The number of exporters goes {listed(breaks)}. If the records' coverage changed, entry and exit "
        "rates measure that change. Keep comparable years with --set years=FIRST-LAST."
    ]


def describe(job: Job, panel: Panel, options: DescribeOptions, world: Countries, lasting: bool) -> Findings:
    """All that the report shows. `lasting` says whether the panel's folder outlives the run."""
    year = panel.choose_year(options.year)[0]
    margins = profile(panel, options.digits)
    table = indicators(margins, products=panel.has("product"))
    ranked = contents.ranked_destinations(margins, world, options.home and world.home(options.home))
    models = models_table(job, panel, lasting)
    firm_years, summary = margins.firm_years, panel.summary
    sample: dict[str, int | float | str] = {"firms": summary.firms}
    sample |= {"products": len(margins.totals["product"])} if panel.has("product") else {}
    sample |= {
        "destinations": len(panel.destinations),
        "countries": int(ranked["kind"].isin([contents.COUNTRY, contents.HOME]).sum()),
        "flows": int(firm_years["flows"].sum()),
        "first_year": panel.years[0],
        "last_year": panel.years[-1],
    }
    exhibits = [
        *contents.years(panel, margins),
        *contents.destinations(ranked),
        *contents.products(panel, margins, year, options.digits),
        *contents.firms(panel, margins, year),
        *indicator_exhibits(table),
    ]
    return Findings(
        summary=_summary(panel, margins, options.digits, models.frame),
        estimates={},
        support=support_of(firm_years["firm"].to_numpy(), firm_years["value"].to_numpy()),
        sample=sample,
        exhibits=[*contents.reading(panel), models, *(reworded(own, panel.words) for own in exhibits)],
        relations=groups.relations(panel, margins, year, options.digits),
        omitted=_omitted(panel, table),
        warnings=[worded(warning, panel.words) for warning in _warnings(margins)],
    )


def plan_description(job: Job, place: Workplace) -> Plan:
    """Describe the job's records."""
    options = DescribeOptions.parse(job.options, job.folder)
    world = load_countries(options.countries)
    if options.home is not None:
        world.home(options.home)  # A misspelling is refused before the records are read.
    panel, job = open_panel(job, place)
    panel.choose_year(options.year)
    job = job.changed(options=options.given())
    temporary = job.out is None and panel.path is not None and panel.path.is_relative_to(place.data_folder)
    shown = job.changed(input=()) if place.objects else job
    return Plan(
        job=job,
        name="describe",
        title="What the records hold",
        citation=CITATION,
        method=worded(METHOD, panel.words),
        options=options,
        replications=0,
        work=lambda engine: describe(shown, panel, options, world, lasting=not temporary),
        panel=panel,
        fingerprint=panel.fingerprint,
    )

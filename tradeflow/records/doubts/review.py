"""All the doubts about one ingest's records, in the order in which they are told."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tradeflow.countries import is_country
from tradeflow.panel.direction import WORDS, Direction
from tradeflow.records.doubts import labels, totals, years
from tradeflow.records.doubts.survey import Survey
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.cells import ONE_COUNTRY
from tradeflow.records.reading.inputs import Input, Remarks, mapping_of

_ROWS_TO_JUDGE = 10
"""Fewer rows may well go to one country."""


def _one_country(inputs: Sequence[Input], rows: Mapping[str, int], flow: Direction) -> Iterator[str]:
    """The column of partners may be that of the country that keeps the records."""
    country = max(rows, key=rows.__getitem__)
    share, partner = rows[country] / sum(rows.values()), WORDS[flow].partner
    for entry in (entry for entry in inputs if "destination" not in entry.named and not entry.office):
        heading = entry.heading("destination")
        plain = vocabulary.mirrored(heading) if flow == "imports" else vocabulary.plain(heading)
        if vocabulary.DESTINED.search(plain) or re.fullmatch("d|market|origin", plain):
            continue
        leaving = flow == "exports" and vocabulary.DISPATCHED.search(plain) and share > 0.5
        if leaving or (share >= ONE_COUNTRY and sum(rows.values()) >= _ROWS_TO_JUDGE and is_country(country)):
            yield (
                f"The {partner} is {heading}, and {share:.0%} of its rows are {country}: it may be the "
                f"country that keeps the records. Name the {partner} with --map destination=COLUMN, which "
                "also ends this warning."
            )


def review(
    survey: Survey,
    inputs: Sequence[Input],
    destinations: Mapping[str, tuple[int, float]],
    used_years: Sequence[int],
    flow: Direction,
    filtered: bool,
) -> Remarks:
    """`destinations` has the rows and value of each. `filtered`: one of them alone is no surprise."""
    remarks, sample, headings = Remarks(), survey.sample(), mapping_of(inputs)
    warnings, named = remarks.warnings, set[str]()
    labelled: dict[str, Mapping[str, float]] = dict(survey.tallies)
    warnings += labels.other_rows(labelled, flow, remarks.notes)
    if len(sample):
        found, named = totals.by_arithmetic(sample, headings)
        warnings += [*found, *totals.over_months(sample, headings["value"]), *years.copied_years(sample)]
        if "product" in sample:
            sums = sample.groupby("product")["value"].sum()
            labelled["product"] = dict(zip(sums.index, np.asarray(sums), strict=True))
    warnings += totals.of_firms(survey)
    warnings += totals.by_name(labelled, {name: value for name, (_, value) in destinations.items()}, named)
    if not filtered:
        warnings += _one_country(inputs, {name: rows for name, (rows, _) in destinations.items()}, flow)
    warnings += years.odd_years(used_years)
    if survey.nines:
        warnings.append(
            f"Values that are all nines, as a code for a missing one is: {survey.nines:,}. They are counted; "
            f"if they are such codes, leave them out with {totals.dropping('value', ['NINES'])}."
        )
    return remarks

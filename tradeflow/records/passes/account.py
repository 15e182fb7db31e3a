"""The account of an ingest, added up over its chunks, and what the user should be told of it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.countries import is_country, is_free_zone, resolve
from tradeflow.errors import InputError, few
from tradeflow.panel.manifest import PARTLY_COVERED, SetAside
from tradeflow.panel.units import unit_name
from tradeflow.records.doubts.survey import Survey
from tradeflow.records.passes.cleaning import Cleaned
from tradeflow.records.passes.coding import Scanned
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.inputs import Input, Remarks, mapping_of, short
from tradeflow.records.reasons import Reason
from tradeflow.records.side_tables.money import MONTHS

_THIN_YEAR = 1 / 3
"""A year with less than this share of the rows of the years before it is likely to be incomplete."""
_MUCH = 0.05
"""A share of rows or value whose loss is a warning, and not just a line of the account."""
_SOME_NEGATIVE = 0.001
"""The share of the value from which negative rows are a warning, and not just a note."""
_OFTEN_ALIKE = 1 / 6
"""Numbered rows may be alike in all else, as a firm's containers of one day are; but not so many."""


class Account:
    """What the second pass found."""

    def __init__(self, products: int, destinations: int, years: Sequence[int]) -> None:
        self.rows: Counter[Reason] = Counter()
        self.values: dict[Reason, Fraction] = defaultdict(Fraction)
        self.products, self.destinations = np.zeros(products, bool), np.zeros(destinations, np.int64)
        self.survey = Survey()
        self.years, self.months = years, np.zeros((len(years), MONTHS), np.int64)
        self.votes: Counter[int] = Counter()
        self.weighed = np.zeros(products, np.int64)
        self.seen: dict[tuple[str, str], set[str]] = defaultdict(set)

    def add(self, entry: Input, part: Cleaned) -> None:
        """Count one chunk in."""
        for reason, (rows, value) in part.totals.items():
            self.rows[reason] += rows
            self.values[reason] += value
        self.products |= part.products
        self.destinations[: len(part.destinations)] += part.destinations
        self.survey.add(entry, part.surveyed)
        self.months += part.months
        self.votes.update(dict(zip(part.votes[0].tolist(), part.votes[1].tolist(), strict=True)))
        self.weighed += part.weighed
        for name, labels in part.seen.items():
            self.seen[name, entry.heading(name)].update(label.upper() for label in labels if label)

    @property
    def set_aside(self) -> dict[str, SetAside]:
        """Rows and value by reason."""
        reasons = [reason for reason in sorted(self.rows) if reason != Reason.USED]
        return {why.text: SetAside(rows=self.rows[why], value=float(self.values[why])) for why in reasons}

    @property
    def used_years(self) -> list[int]:
        """Those with any row."""
        return [year for year, rows in zip(self.years, self.months, strict=True) if rows.any()]

    @property
    def months_covered(self) -> dict[int, int]:
        """By year, the months with any row; unless rows without a month, or a quarter's, may be of others."""
        covered = {}
        for year, rows in zip(self.years, self.months, strict=True):
            months = np.flatnonzero(rows[1:])
            quarterly = np.diff(months).tolist() == [3, 3, 3]
            if len(months) == 12 or (len(months) and not rows[0] and not quarterly):
                covered[year] = len(months)
        return covered

    def require_rows(self, inputs: Sequence[Input], years: Sequence[int]) -> None:
        """Refuse an empty panel. `years` are those that the records have."""
        if not self.rows.total():
            names = [entry.table.name for entry in inputs]
            raise InputError(f"There are no records in {few(names)}, below any header.\nCheck the file.")
        if not self.rows[Reason.USED]:
            lost = ", ".join(f"{why} ({aside.rows:,})" for why, aside in self.set_aside.items())
            span = f" The records' years are {few(years, 30)}." if self.rows[Reason.FILTERED_BY_YEAR] else ""
            raise InputError(
                f"Every row is set aside: {lost}.{span}{_chosen(inputs)}\nCheck the filters, and the columns "
                "in --map."
            )

    def warnings(self, inputs: Sequence[Input], converted: bool) -> list[str]:
        """Of heavy losses, thin years and mixed columns. `converted`: each currency has had its own rate."""
        faults = [reason for reason in self.rows if reason != Reason.USED and not reason.filtered]
        faults = [reason for reason in faults if reason not in (Reason.REVERSAL, Reason.REVERSED)]
        rows, value = sum(self.rows[r] for r in faults), sum(abs(self.values[r]) for r in faults)
        warnings = []
        if unreadable := sum(self.rows[reason] for reason in faults if reason.unreadable):
            warnings.append(
                f"Unreadable rows are skipped: {unreadable:,}. The panel's set-aside.csv lists them."
            )
        if rows > _MUCH * (rows + self.rows[Reason.USED]) or value > _MUCH * (
            value + self.values[Reason.USED]
        ):
            reasons = ", ".join(reason.text for reason in sorted(faults))
            chosen = _chosen(inputs) if rows > self.rows[Reason.USED] else ""
            warnings.append(
                f"{rows:,} of {self.rows.total():,} rows are set aside for a fault: {reasons}.{chosen}"
            )
        in_dollars = all(
            vocabulary.DOLLARS.search(vocabulary.plain(entry.heading("value"))) for entry in inputs
        )
        currencies = sorted(set().union(*(own for (name, _), own in self.seen.items() if name == "currency")))
        for name, heading in self.seen:
            if name == "currency" and len(currencies) > 1 and not converted and not in_dollars:
                warnings.append(
                    f"The column {heading} has several currencies ({few(currencies)}), and values are added "
                    "as they are. If they are in those currencies, give --set exchange_rates=FILE, with "
                    "year, currency and rate."
                )
        return warnings + self._coverage()

    def negatives(self) -> Remarks:
        """What became of the negative values."""
        remarks = Remarks()
        if pairs := self.rows[Reason.REVERSAL]:
            remarks.notes.append(
                f"Negative rows that reverse another: {pairs:,}, of "
                f"{float(self.values[Reason.REVERSED]):,.2f} in all. Both rows of each pair are set aside."
            )
        if amount := float(self.values.get(Reason.VALUE_NOT_POSITIVE, 0)):
            much = -amount > _SOME_NEGATIVE * self.values[Reason.USED]
            (remarks.warnings if much else remarks.notes).append(
                f"Negative values that reverse no row add up to {amount:,.2f}. They are set aside, and not "
                "subtracted: if they correct other rows, those are too high."
            )
        return remarks

    def repeats(self, apart: Counter[int], inputs: Sequence[Input]) -> Remarks:
        """Of rows that repeat another, by how far `apart` a row counter puts them. A pasted block is far."""
        remarks, used = Remarks(), self.rows[Reason.USED]
        kept = "They are kept, since two shipments can be alike; if files overlap, remove the overlap."
        if exact := apart.pop(0, 0):
            remarks.warnings.append(f"Exact duplicates of another row: {exact:,} of {used:,}. {kept}")
        for distance, rows in apart.most_common(1):
            counters = few(sorted({e.table.names[e.counter] for e in inputs if e.counter is not None}))
            pasted = (distance > 2 and rows > 1) or apart.total() >= _OFTEN_ALIKE * used
            (remarks.warnings if pasted else remarks.notes).append(
                f"Rows that are duplicates of another but for the row counter (column {counters}): "
                f"{apart.total():,} of {used:,}. {kept}"
            )
        return remarks

    def require_one_weight_unit(self) -> None:
        """Refuse weights whose own column of units shows that they cannot be added."""
        seen = {heading: own for (name, heading), own in self.seen.items() if name == "weighed in"}
        if len(units := sorted({unit_name(label) for own in seen.values() for label in own})) > 1:
            raise InputError(
                f"The weights are in several units ({few(units)}, in column {few(list(seen))}).\nDo without "
                "them with --map weight=, or use them with --map quantity=COLUMN --map unit=COLUMN."
            )

    def _coverage(self) -> list[str]:
        partial, thin = [], []
        earlier: list[int] = []
        covered = self.months_covered
        for year, rows in zip(self.years, self.months, strict=True):
            if (months := covered.get(year, 12)) < 12:
                partial.append(f"{year} ({months} of 12 months)")
            if rows.any() and earlier and 100 <= np.median(earlier) > rows.sum() / _THIN_YEAR:
                thin.append(year)
            elif rows.any():
                earlier.append(rows.sum())
        effect = "Totals, entry and exit are not comparable with those of a full year."
        warnings = [f"{PARTLY_COVERED}: {few(partial, 12)}. {effect}"] if partial else []
        if thin := [year for year in thin if not any(text.startswith(str(year)) for text in partial)]:
            warnings.append(
                f"Some years have under a third of the rows of those before, and may be partly covered: "
                f"{few(thin, 12)}."
            )
        return warnings


def _chosen(inputs: Sequence[Input]) -> str:
    return (
        f" The columns chosen are {', '.join(f'{name}={own}' for name, own in mapping_of(inputs).items())}."
    )


def file_notes(scans: Sequence[Scanned]) -> list[str]:
    """What was understood of the files. A note that holds for all of them names none."""
    holders = defaultdict(list)
    for scanned in scans:
        table, notes = scanned.entry.table, list(scanned.entry.notes)
        for kind in ("totals", "titles or footnotes", "repeated headers"):
            found = [
                (c.passed[kind], first)
                for c, first in zip(scanned.chunks, scanned.first_lines, strict=True)
                if kind in c.passed
            ]
            if count := sum(rows for (rows, _), _ in found):
                lines = [str(first + line) for (_, own), first in found for line in own][:5]
                where = f"{table.place} {', '.join(lines)}{', ...' if count > len(lines) else ''}"
                notes.append(f"Rows that are {kind}, and not records: {count:,} ({where}).")
        for note in dict.fromkeys(notes):
            holders[note].append(short(table))
    return [
        note if len(names) == len(scans) else f"{few(names, 3)}: {note}" for note, names in holders.items()
    ]


def describe_destinations(
    labels: Sequence[str], values: Floats, home: str | None, remarks: Remarks
) -> dict[str, float]:
    """Note the free zones and the home country, and return the share of each label that is no country."""
    shares = dict(zip(labels, np.round(values / values.sum(), 9).tolist(), strict=True))
    unmatched = {
        label: shares[label] for label in sorted(shares, key=lambda s: -shares[s]) if not is_country(label)
    }
    zones = [label for label in unmatched if is_free_zone(label)]
    others = [f"{label[:40]} ({share:.2%})" for label, share in unmatched.items() if label not in zones]
    stay = "They stay in the panel; a model that needs country traits leaves them out."
    if zones:
        remarks.notes.append(
            f"Free zones ({few(zones)}) take {sum(map(shares.__getitem__, zones)):.2%} of the value. {stay}"
        )
    if others:
        share = sum(share for label, share in unmatched.items() if label not in zones)
        remarks.notes.append(
            f"Destinations that match no country take {share:.2%} of the value: {few(others, 8)}. {stay} "
            "To match them, give --set country_codes=FILE."
        )
    if home and (code := resolve(home) or home) in shares:
        remarks.notes.append(
            f"Exports to the home country, {code}, are {shares[code]:.2%} of the value. {stay}"
        )
    return unmatched

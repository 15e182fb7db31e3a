"""The account of an ingest, added up over its chunks, and what the user should be told of it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.countries import is_country, is_free_zone, resolve
from tradeflow.errors import InputError, few
from tradeflow.panel.manifest import SetAside
from tradeflow.panel.units import unit_name
from tradeflow.records.passes.cleaning import Cleaned
from tradeflow.records.passes.coding import Scanned
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.inputs import Input, Remarks, short
from tradeflow.records.reasons import Reason
from tradeflow.records.side_tables.money import MONTHS

_THIN_YEAR = 1 / 3
"""A year with less than this share of the rows of the years before it is likely to be incomplete."""
_MUCH = 0.05
"""A share of rows or value whose loss is a warning, and not just a line of the account."""
_WORLD = re.compile(r"(?i)(world|wld|w00|mundo|monde|all( countries| destinations)?|todos( los pa[ií]ses)?)$")


class Account:
    """What the second pass found."""

    def __init__(self, products: int, destinations: int, years: Sequence[int]) -> None:
        self.rows: Counter[Reason] = Counter()
        self.values: dict[Reason, Fraction] = defaultdict(Fraction)
        self.products, self.destinations = np.zeros(products, bool), np.zeros(destinations, bool)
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
        self.destinations[part.destinations] = True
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
        """By year, the months with any row; unless rows without a month may be of the others."""
        counts = np.count_nonzero(self.months[:, 1:], axis=1).tolist()
        rows = zip(self.years, counts, self.months[:, 0], strict=True)
        return {year: count for year, count, undated in rows if count == 12 or (count and not undated)}

    def require_rows(self, names: Sequence[str], years: Sequence[int]) -> None:
        """Refuse an empty panel. `years` are those that the records have."""
        if not self.rows.total():
            raise InputError(f"There are no records in {few(names)}, below any header.\nCheck the file.")
        if not self.rows[Reason.USED]:
            lost = ", ".join(f"{why} ({aside.rows:,})" for why, aside in self.set_aside.items())
            span = f" The records' years are {few(years, 30)}." if self.rows[Reason.FILTERED_BY_YEAR] else ""
            raise InputError(
                f"Every row is set aside: {lost}.{span}\nCheck the filters, and the columns in --map."
            )

    def warnings(self, inputs: Sequence[Input], converted: bool) -> list[str]:
        """Of heavy losses, thin years and mixed columns. `converted`: each currency has had its own rate."""
        faults = [reason for reason in self.rows if reason != Reason.USED and not reason.filtered]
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
            warnings.append(f"{rows:,} of {self.rows.total():,} rows are set aside for a fault: {reasons}.")
        in_dollars = all(
            vocabulary.DOLLARS.search(vocabulary.plain(entry.heading("value"))) for entry in inputs
        )
        currencies = sorted(set().union(*(own for (name, _), own in self.seen.items() if name == "currency")))
        for (name, heading), labels in self.seen.items():
            if name == "currency" and len(currencies) > 1 and not converted and not in_dollars:
                warnings.append(
                    f"The column {heading} has several currencies ({few(currencies)}), and values are added "
                    "as they are. If they are in those currencies, give --set exchange_rates=FILE, with "
                    "year, currency and rate."
                )
            imports = sorted(filter(vocabulary.IMPORTS.match, labels))
            if name == "direction" and (imports or labels == {"1", "2"}):
                fault = (
                    "mixes imports with exports"
                    if len(labels) > len(imports)
                    else "marks the rows as imports"
                )
                warnings.append(
                    f"The column {heading} {fault} ({few(sorted(labels))}), and all are taken for exports. "
                    f'Leave the imports out with --set "drop.{heading}={",".join(imports) or "CODE"}".'
                )
        return warnings + self._coverage()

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
        for year, rows in zip(self.years, self.months, strict=True):
            months = np.count_nonzero(rows[1:])
            if months and months < 12 and not rows[0]:
                partial.append(f"{year} ({months} of 12 months)")
            if rows.any() and earlier and 100 <= np.median(earlier) > rows.sum() / _THIN_YEAR:
                thin.append(year)
            elif rows.any():
                earlier.append(rows.sum())
        effect = "Totals, entry and exit are not comparable with those of a full year."
        warnings = [f"Some years are only partly covered: {few(partial, 12)}. {effect}"] if partial else []
        if thin := [year for year in thin if not any(text.startswith(str(year)) for text in partial)]:
            warnings.append(
                f"Some years have under a third of the rows of those before, and may be partly covered: "
                f"{few(thin, 12)}."
            )
        return warnings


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
    if len(labels) > 1 and (world := next(filter(_WORLD.match, unmatched), None)):
        remarks.warnings.append(
            f"The destination {world} may be a total of the others. "
            f'Leave it out with --set "drop.destination={world}".'
        )
    return unmatched

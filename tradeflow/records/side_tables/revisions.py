"""Product families: the smallest groups of codes that no revision of the nomenclature splits or merges.

A record does not say which revision its code is from, so a code is one product in every revision. Two codes
are in one family if any chain of the tables' rows links them, as in Pierce and Schott's "Concording U.S.
Harmonized System Codes over Time".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.records.side_tables.correlations import Links, links_in, read_sheets

_SIZES = {"1 code": (1, 1), "2": (2, 2), "3 to 5": (3, 5), "6 to 20": (6, 20), "more": (21, np.inf)}


class Recoding(NamedTuple):
    """What became of a set of product codes."""

    codes: dict[str, str]
    """From each code to its family, which bears its smallest code."""
    notes: list[str]
    warnings: list[str]
    sizes: pd.DataFrame
    """For each family in the records, largest first: `family`, the number of its `codes`, its `members`."""


def _members(tables: Sequence[Links], width: int | None) -> dict[str, list[str]]:
    """From each listed code to the sorted codes of its family."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes: dict[str | tuple[int, str], int] = {}
    edges = []
    for number, table in enumerate(tables):
        for codes, label in table.rows:
            row: list[str | tuple[int, str]] = [code[:width] for code in codes]
            ends = [nodes.setdefault(node, len(nodes)) for node in row + [(number, label)] * bool(label)]
            edges += [(ends[0], end) for end in ends]
    graph = coo_array((np.ones(len(edges)), tuple(np.array(edges).T)), shape=(len(nodes), len(nodes)))
    component = connected_components(graph, directed=False)[1]
    families: dict[int, list[str]] = {}
    for code in sorted(node for node in nodes if isinstance(node, str)):
        families.setdefault(component[nodes[code]], []).append(code)
    return {code: family for family in families.values() for code in family}


def _size_note(sizes: pd.DataFrame, codes: int) -> str:
    counts = {name: int(sizes["codes"].between(*ends).sum()) for name, ends in _SIZES.items()}
    listed = ", ".join(f"{count:,} of {name}" for name, count in counts.items() if count)
    largest = sizes.iloc[0]
    return (
        f"The {codes:,} product codes fall in {len(sizes):,} families: {listed}. "
        f"The largest, {largest['family']}, joins {largest['codes']:,} codes."
    )


@dataclass(frozen=True)
class Families:
    """The tables that define families. Which of their columns hold product codes is seen from the records."""

    sheets: dict[Path, list[list[list[str]]]]

    def _links(self, codes: Sequence[str], years: Sequence[int], warnings: list[str]) -> list[Links]:
        tables = []
        for path, sheets in self.sheets.items():
            found = [links for columns in sheets if (links := links_in(columns, codes, years)) and links.rows]
            if not found:
                raise InputError(
                    f"{path} has no two columns that link product codes.\n"
                    "Give a UN correlation table, or a table of two columns: an old code and a new one."
                )
            if unreadable := [code for links in found for code in links.unreadable]:
                warnings.append(
                    f"{path.name} has {len(unreadable):,} codes of another length than the rest, such as "
                    f"{unreadable[0]}. They link nothing; mend them if they should."
                )
            tables += found
        if len(widths := {str(table.width) for table in tables}) > 1:
            raise InputError(
                f"The tables of `concordance` have codes of {' and '.join(sorted(widths))} digits.\n"
                "Give tables of one level: each run builds one set of families."
            )
        return tables

    def recode(self, codes: Sequence[str], years: Sequence[int] = ()) -> Recoding:
        """The family of each of the records' `codes`, whose leading zeros must be in place.

        The records' `years` choose among the columns of a table that has more than two revisions.
        """
        codes = sorted(set(codes))
        if not any(codes):
            raise InputError(
                "A concordance needs the records' products. Name their column with --map product=COLUMN."
            )
        notes: list[str] = []
        warnings: list[str] = []
        tables = self._links(codes, years, warnings)
        longest = max(map(len, codes))
        width = tables[0].width and min(tables[0].width, longest)
        members = _members(tables, width)
        cut = sorted({code[:width] for code in codes})
        unlisted = [code for code in cut if code not in members]
        if len(unlisted) == len(cut):
            raise InputError(
                f"The concordance lists none of the records' product codes: they are like {cut[0]}, and its "
                f"own like {min(members)}.\nGive the tables of the nomenclature that the records use."
            )
        families = {family[0]: family for family in (members.get(code, [code]) for code in cut)}
        sizes = pd.DataFrame(
            [(name, len(family), " ".join(family)) for name, family in families.items()],
            columns=["family", "codes", "members"],
        ).sort_values(["codes", "family"], ascending=[False, True], ignore_index=True)

        notes.append(_size_note(sizes, len(cut)))
        if width and width < longest:
            notes.append(
                f"Product codes are cut to the concordance's {width} digits, as it knows no finer ones."
            )
        if unlisted:
            notes.append(
                f"The concordance does not list {len(unlisted):,} of the codes, such as {unlisted[0]}: "
                "each is taken to be unchanged."
            )
        across = [family for family in families.values() if width and family[0][:2] != family[-1][:2]]
        if across:
            largest = max(across, key=len)
            warnings.append(
                f"Product families that span chapters: {len(across):,}. Each counts under the chapter of its "
                f"smallest code: {largest[0]} holds goods of chapters "
                f"{', '.join(sorted({code[:2] for code in largest}))}. Mind this in figures by chapter."
            )
        recoded = {code: members.get(code[:width], [code[:width]])[0] for code in codes}
        return Recoding(recoded, notes, warnings, sizes)


def read_families(paths: Sequence[Path]) -> Families:
    """Read the tables at `paths`. Several chain together: give one for each revision within the sample."""
    return Families({Path(path): read_sheets(Path(path)) for path in paths})

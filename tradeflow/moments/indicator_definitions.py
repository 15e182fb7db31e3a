"""What each indicator of the World Bank's Exporter Dynamics Database means here."""

from typing import NamedTuple

FIVE = ("mean", "median", "s.d.", "Q1", "Q3")
THREE = FIVE[:3]
TOP_PERCENTS = (1, 5, 25)
NUMERALS = ("i", "ii", "iii", "iv", "v")

GROUPS = (
    "An entrant exports in year t but not in t-1, and an exiter in t-1 but not in t. An incumbent exports in "
    "both, and a two-year incumbent in t+1 too. A surviving entrant is an entrant that also exports in t+1."
)
STATISTICS = (
    "Firms have equal weight. Standard deviations (s.d.) divide by n-1, and quartiles (Q1, Q3) interpolate "
    "linearly. An indicator is empty where it needs a year that the panel lacks, or has no firm."
)


class Definition(NamedTuple):
    """One indicator, or several statistics of one quantity."""

    name: str
    meaning: str
    statistics: tuple[str, ...] = ()


def _turnover(letter: str, item: str) -> dict[str, Definition]:
    title, new = item.capitalize(), f"{item}s that the firm has in t but not in t-1"
    later = f"{item}s that the firm has in t+1 but not in t"
    meanings = [
        (f"{title} entry rate of incumbents", f"The {new}, over all its {item}s in t."),
        (f"{title} entry rate of surviving entrants", f"The {later}, over all its {item}s in t+1."),
        (f"New {item}s' share of value, incumbents", f"The {new}, as a share of its exports in t."),
        (
            f"New {item}s' share of value, surviving entrants",
            f"The {later}, as a share of its exports in t+1.",
        ),
        (
            f"{title} exit rate of incumbents",
            f"The {item}s that the firm has in t-1 but not in t, over all its {item}s in t-1.",
        ),
        (
            f"{title} survival rate of two-year incumbents",
            f"Of the {new}, the share that it has in t+1. Firms with none are left out.",
        ),
    ]
    return {f"{letter}{number}": Definition(*texts, THREE) for number, texts in enumerate(meanings, 1)}


DEFINITIONS = {
    "A1": Definition("Exporters", "Firms with positive exports in t."),
    "A2": Definition("Entrants", "Firms that export in t but not in t-1, whatever they did before."),
    "A3": Definition("Exiters", "Firms that export in t-1 but not in t."),
    "A4": Definition("Surviving entrants", "Entrants of t that export in t+1."),
    "A5": Definition("Incumbents", "Firms that export in t-1 and in t."),
    "A6": Definition("Value per exporter", "Exports in t.", FIVE),
    "A7": Definition("Value per entrant", "Exports in t.", FIVE),
    "A8": Definition("Value per exiter", "Exports in t-1.", FIVE),
    "A9": Definition("Value per surviving entrant", "Exports in t.", FIVE),
    "A10": Definition("Value per incumbent", "Exports in t.", FIVE),
    "A11": Definition("Growth of incumbents", "The change in log exports from t-1 to t.", FIVE),
    "A12": Definition("Growth of surviving entrants", "The change in log exports from t to t+1.", FIVE),
    "B1": Definition("Herfindahl index", "The sum of firms' squared shares of exports in t."),
    "B2": Definition(
        "Share of the largest exporters",
        "Their share of exports in t. The number of firms is rounded up.",
        tuple(f"top {percent}%" for percent in TOP_PERCENTS),
    ),
    "B3": Definition("Products per exporter", "The products that the firm exports in t.", THREE),
    "B4": Definition("Destinations per exporter", "The destinations that the firm serves in t.", THREE),
    "B5": Definition("Exporters per product", "Over the products that are exported in t.", THREE),
    "B6": Definition("Exporters per destination", "Over the destinations that are served in t.", THREE),
    "C1": Definition("Entry rate", "Entrants, over the exporters of t."),
    "C2": Definition("Exit rate", "Exiters, over the exporters of t-1."),
    "C3": Definition("Entrants' one-year survival", "The share of t's entrants that export in t+1."),
    "C4": Definition("Entrants' share of value", "Entrants' exports, over all exports in t."),
    "C5": Definition("Entrants' two-year survival", "The share of t's entrants that export in t+1 and t+2."),
    "C6": Definition(
        "Entrants' three-year survival", "The share of t's entrants that export in t+1, t+2 and t+3."
    ),
    **_turnover("D", "product"),
    **_turnover("E", "destination"),
}


def names(code: str) -> dict[str, str]:
    """The indicators under one code: from `A6i` to "Value per exporter: mean", and so on."""
    name, _, statistics = DEFINITIONS[code]
    numbered = zip(NUMERALS, statistics, strict=False)
    return {code + numeral: f"{name}: {statistic}" for numeral, statistic in numbered} or {code: name}

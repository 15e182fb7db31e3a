import pandas as pd

from tradeflow.countries.traits import load_countries
from tradeflow.moments.destinations import usable_destinations
from tradeflow.panel.panel import Panel


def test_every_destination_left_out_is_counted_under_its_reason(tmp_path):
    (tmp_path / "gdp.csv").write_text("country,gdp\nUSA,5\nCOL,1\n", encoding="utf-8")
    rows = [
        ("A", "USA", 1),
        ("A", "XCF", 2),
        ("B", "XCF", 6),
        ("C", "XCF", 2),
        ("A", "COL", 8),
        ("B", "PER", 16),
    ]
    records = pd.DataFrame([*rows, ("B", "Atlantis", 32)], columns=["firm", "destination", "value"])
    panel = Panel.in_memory(pd.concat([records.assign(year=2019), records.assign(year=2020)]))
    world = load_countries([tmp_path / "gdp.csv"])

    usable = usable_destinations(panel, world, "Colombia", traits=["distance", "gdp"], year=2020)
    assert [label for label, keep in zip(panel.destinations, usable.keep, strict=True) if keep] == ["USA"]
    assert {line.reason: (line.flows, line.value, *line.support) for line in usable.left_out} == {
        "Destinations that match no country": (1, 32, 1, 1),
        "The home country": (1, 8, 1, 1),
        "Destinations with no known GDP": (1, 16, 1, 1),
        "Free zones": (3, 10, 3, 0.8),
    }
    assert sum(line.value for line in usable_destinations(panel, world, None).left_out) == 84

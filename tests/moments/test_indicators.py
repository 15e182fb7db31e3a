import math

import numpy as np
import pandas as pd
import pytest

from tradeflow.moments.indicators import indicators
from tradeflow.moments.profile import profile
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import FIRMS, TOP_TWO

YEARS = [2010, 2011, 2012, 2013, 2014, 2016]


@pytest.fixture(scope="module")
def records():
    rng, rows = np.random.default_rng(3), 2500
    return pd.DataFrame(
        {
            "firm": [f"F{firm}" for firm in (rng.random(rows) ** 3 * 400).astype(int)],
            "product": rng.choice(["01012100", "01012190", "01012900", "85011000", "85012000"], rows),
            "destination": rng.choice(["USA", "NAM", "PER", "XCF"], rows),
            "year": rng.choice(YEARS, rows),
            "value": rng.lognormal(8, 2, rows),
        }
    )


def reference(records, t):
    """One year's indicators from sets of firms, straight from the definitions."""
    sales = records.groupby(["year", "firm"])["value"].sum().to_dict()
    firms = {year: {firm for when, firm in sales if when == year} for year in YEARS}
    found = {}

    def statistics(code, values, count=3):
        five = np.mean(values), np.median(values), np.std(values, ddof=1), *np.percentile(values, [25, 75])
        found.update(zip([code + n for n in ("i", "ii", "iii", "iv", "v")[:count]], five, strict=False))

    def group(count, size, members, year):
        found[count] = len(members)
        statistics(size, [sales[year, firm] for firm in members], 5)

    group("A1", "A6", firms[t], t)
    ordered = sorted((sales[t, firm] for firm in firms[t]), reverse=True)
    found["B1"] = sum((value / sum(ordered)) ** 2 for value in ordered)
    for code, share in {"B2i": 0.01, "B2ii": 0.05, "B2iii": 0.25}.items():
        found[code] = sum(ordered[: math.ceil(round(share * len(ordered), 9))]) / sum(ordered)
    now = records[records["year"] == t]
    for code, by, counted in [
        ("B3", "firm", "product"),
        ("B4", "firm", "destination"),
        ("B5", "product", "firm"),
        ("B6", "destination", "firm"),
    ]:
        statistics(code, now.groupby(by)[counted].nunique())
    if t - 1 not in firms:
        return found

    entrants, exiters, incumbents = firms[t] - firms[t - 1], firms[t - 1] - firms[t], firms[t] & firms[t - 1]
    group("A2", "A7", entrants, t)
    group("A3", "A8", exiters, t - 1)
    group("A5", "A10", incumbents, t)
    statistics("A11", [math.log(sales[t, firm] / sales[t - 1, firm]) for firm in incumbents], 5)
    found |= {"C1": len(entrants) / len(firms[t]), "C2": len(exiters) / len(firms[t - 1])}
    found["C4"] = sum(sales[t, firm] for firm in entrants) / sum(ordered)
    for code, horizon in {"C3": 1, "C5": 2, "C6": 3}.items():
        later = range(t + 1, t + horizon + 1)
        if set(later) <= set(YEARS):
            found[code] = np.mean([all(firm in firms[year] for year in later) for firm in entrants])
    survivors = entrants & firms.get(t + 1, set())
    if survivors:
        group("A4", "A9", survivors, t)
        statistics("A12", [math.log(sales[t + 1, firm] / sales[t, firm]) for firm in survivors], 5)

    for letter, margin in {"D": "product", "E": "destination"}.items():
        has = {}
        for (year, firm, item), value in records.groupby(["year", "firm", margin])["value"].sum().items():
            has.setdefault((year, firm), {})[item] = value
        new = {(year, firm): has[year, firm].keys() - has.get((year - 1, firm), ()) for year, firm in has}
        for rate, share, members, year in [("1", "3", incumbents, t), ("2", "4", survivors, t + 1)]:
            if keys := [(year, firm) for firm in members]:
                statistics(letter + rate, [len(new[key]) / len(has[key]) for key in keys])
                statistics(letter + share, [sum(has[key][i] for i in new[key]) / sales[key] for key in keys])
        statistics(letter + "5", [np.mean([i not in has[t, f] for i in has[t - 1, f]]) for f in incumbents])
        if trying := [firm for firm in incumbents & firms.get(t + 1, set()) if new[t, firm]]:
            statistics(letter + "6", [np.mean([i in has[t + 1, f] for i in new[t, f]]) for f in trying])
    return found


def test_all_98_indicators_equal_a_plain_reference_and_a_gap_is_no_exit(records):
    table = indicators(profile(Panel.in_memory(records)))
    assert table["code"].nunique() == 98 and len(table) == 98 * len(YEARS)
    known = table.dropna(subset="value")
    for year in YEARS:
        expected = reference(records.assign(product=records["product"].str[:6]), year)
        assert known[known["year"] == year].set_index("code")["value"].to_dict() == pytest.approx(expected)
    assert (known["year"] == 2011).sum() == 98
    assert "C1" not in set(known["code"][known["year"] == 2016])


def test_an_indicator_rests_on_its_own_group_of_firms():
    rows = [
        ("A", 2020, 50),
        ("B", 2020, 5),
        ("A", 2021, 60),
        ("C", 2021, 20),
        ("D", 2021, 15),
        ("E", 2021, 5),
    ]
    records = pd.DataFrame(rows, columns=["firm", "year", "value"]).assign(destination="USA")
    table = indicators(profile(Panel.in_memory(records)), products=False)
    row = table[table["year"] == 2021].set_index("code")[["value", FIRMS, TOP_TWO]].T.to_dict("list")
    assert row["C4"] == [0.4, 3, 35 / 40]
    assert row["A8i"] == [5, 1, 1]
    assert row["B2i"] == [0.6, 1, 1]
    assert np.isnan(row["B3i"][0]) and row["B4i"][0] == 1


def test_totals_equal_pandas(records):
    totals = profile(Panel.in_memory(records)).totals
    records = records.assign(product=records["product"].str[:6], chapter=records["product"].str[:2])
    for margin, found in totals.items():
        by_firm = records.groupby([margin, "firm"])["value"].sum().groupby(margin)
        top_two = by_firm.apply(lambda value: value.nlargest(2).sum() / value.sum())
        expected = pd.DataFrame({"value": by_firm.sum(), FIRMS: by_firm.size(), TOP_TWO: top_two})
        pd.testing.assert_frame_equal(found, expected)


def test_nothing_depends_on_partitioning_or_row_order(records, monkeypatch):
    expected = profile(Panel.in_memory(records))
    panel = Panel.in_memory(records.sample(frac=1, random_state=0))
    whole = panel.partitions

    def dealt(by, digits=None, years=None):
        parts = [read() for read in whole(by, digits, years)]
        pieces = [
            Flows(*(c[getattr(p, by) % 6 == n] for c in p)) for p in parts for n in (6, 4, 2, 0, 5, 3, 1)
        ]
        return [lambda piece=piece: piece for piece in pieces]

    monkeypatch.setattr(panel, "partitions", dealt)
    found = profile(panel)
    pd.testing.assert_frame_equal(indicators(found), indicators(expected), check_exact=True)
    for margin, totals in expected.totals.items():
        pd.testing.assert_frame_equal(found.totals[margin], totals, check_exact=True)

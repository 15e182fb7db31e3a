import re

import numpy as np
import pandas as pd
import pytest

from tests.records.ingesting import panel_of, said
from tradeflow.errors import InputError
from tradeflow.records.doubts import survey

KEYS = ["firm", "hs", "country", "year", "month", "modo"]
COUNTRIES = ["DEU", "FRA", "ITA", "JPN", "NAM", "USA"]


def clean_records(rng, rows=150, firms=8):
    records = pd.DataFrame(
        {
            "firm": [f"F{number}" for number in rng.integers(0, firms, rows)],
            "hs": rng.choice(["090111", "090112", "640399", "640411", "850440"], rows),
            "country": rng.choice(COUNTRIES, rows),
            "year": rng.integers(2019, 2021, rows),
            "month": rng.integers(1, 13, rows),
            "modo": rng.choice(["mar", "aire", "tren"], rows),
            "value": rng.lognormal(8, 1.5, rows).round(2),
            "quantity": rng.lognormal(4, 1, rows).round() + 3,
        }
    )
    return records.groupby(KEYS, as_index=False).sum().round(2)


def with_totals(records, label, *columns, of=None):
    parts = records if of is None else records[records[columns[0]].isin(of)]
    totals = parts.assign(**dict.fromkeys(columns, label)).groupby(KEYS, as_index=False).sum().round(2)
    return pd.concat([records, totals], ignore_index=True)


def advice(panel):
    found = re.findall(r'--set "drop\.([^=]+)=([^"]*)"', "\n".join(panel.summary.warnings))
    return dict(found)


def doubts(panel):
    return [warning for warning in panel.summary.warnings if "partly covered" not in warning]


DECOYS = {
    "fob value": lambda r, rng: (r["value"] * rng.uniform(3000, 3300, len(r))).round(2),
    "fob usd a": lambda r, rng: (r["value"] / r["quantity"]).round(4),
    "fob usd b": lambda r, rng: r.groupby(["firm", "year"])["value"].cumsum().round(2),
    "fob usd c": lambda r, rng: r.groupby(["firm", "year"])["value"].transform("sum").round(2),
    "fob usd d": lambda r, rng: rng.lognormal(9, 1, len(r)).round(2),
    "exporter id": lambda r, rng: np.where(rng.random(len(r)) < 0.1, "77", ""),
    "firm code": lambda r, rng: r["firm"].str[1].astype(int) % 3,
    "tariff": lambda r, rng: r["hs"].str[:4],
    "pais": lambda r, rng: "COL",
    "destination x": lambda r, rng: rng.choice(["Orvik Freight", "Pellam Cargo"], len(r)),
}
TOTALS = [
    (("hs",), None),
    (("country",), None),
    (("modo",), None),
    (("month",), None),
    (("hs", "country", "modo"), None),
    (("country",), ["DEU", "JPN", "NAM"]),
    (("modo",), ["mar", "aire"]),
    (("firm",), None),
]


@pytest.mark.parametrize("seed", range(24))
def test_decoys_and_totals_give_the_clean_total_or_a_message_that_names_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    clean = clean_records(rng)
    columns, members = TOTALS[seed % len(TOTALS)]
    label = "".join(rng.choice(list("жщюλψ"), 5))  # In no list of words.
    records = with_totals(clean, label, *columns, of=members)
    decoys = rng.choice(list(DECOYS), 3, replace=False).tolist()
    added = {name: DECOYS[name](records.replace(label, "F0"), rng) for name in decoys}
    records = records.assign(**added).rename(columns={"value": "amount usd"})
    records = records.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    text, named = records.to_csv(index=False), {}
    try:
        panel = panel_of(tmp_path, text)
        message = "\n".join(doubts(panel))
    except InputError as error:
        panel, message = None, str(error)
    right = {"value": "amount usd", "firm": "firm", "product": "hs", "destination": "country"}
    for field, heading in right.items():
        if panel is None or panel.summary.columns[field] != heading:
            assert panel is None or f'--map "{field}={heading}"' in message
            named[field] = heading
    assert panel or any(name in message for name in decoys)
    panel = panel_of(tmp_path, text, columns=named) if named else panel
    drop = {heading: labels.replace("LABEL", label) for heading, labels in advice(panel).items()}
    mended = panel_of(tmp_path, text, columns=right, drop=drop)
    assert mended.summary.value_used == pytest.approx(clean["value"].sum())
    assert not doubts(mended)


@pytest.mark.parametrize("seed", range(12))
def test_clean_records_raise_no_doubt_even_in_round_numbers(tmp_path, seed):
    rng = np.random.default_rng(seed)
    records = clean_records(rng, rows=int(rng.choice([15, 60, 2000])), firms=int(rng.choice([3, 300])))
    if seed % 2:
        records["value"] = rng.integers(1, 6, len(records)) * 1000
    assert not doubts(panel_of(tmp_path, records))


def test_totals_at_the_end_of_a_large_file_are_found_from_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "SAMPLE_ROWS", 400)
    records = with_totals(clean_records(np.random.default_rng(0), 3000, 200), "9", "modo")
    assert advice(panel_of(tmp_path, records.to_csv(index=False), sizes=[30_000])) == {"modo": "9"}


def test_a_world_above_a_bloc_is_found_with_it(tmp_path):
    clean = clean_records(np.random.default_rng(1))
    both = [with_totals(clean, "Zone 1", "country", of=COUNTRIES[:3]), with_totals(clean, "Z", "country")]
    panel = panel_of(tmp_path, pd.concat(both).drop_duplicates())
    assert advice(panel) == {"country": "Zone 1,Z"}
    assert "sum of DEU, FRA, ITA" in said(panel)


def test_headings_beside_their_codes_are_totals(tmp_path):
    clean = clean_records(np.random.default_rng(2))
    headings = clean.assign(hs=clean["hs"].str[:4]).groupby(KEYS, as_index=False).sum()
    assert advice(panel_of(tmp_path, pd.concat([clean, headings]))) == {"product": "0901,6403,6404,8504"}


def test_a_firm_that_is_a_total_is_given_by_line_and_not_by_name(tmp_path):
    clean = clean_records(np.random.default_rng(3))
    panel = panel_of(tmp_path, with_totals(clean, "Razem", "firm", "hs", "country").to_csv(index=False))
    assert f"on line {len(clean) + 2} is a total" in said(panel) and "Razem (" not in doubts(panel)[-1]


@pytest.mark.parametrize(("value", "warned"), [(500, True), (20, False)])
def test_a_bloc_is_doubted_unless_it_is_smaller_than_its_members(tmp_path, value, warned):
    text = f"firm,country,year,value\nA,BRA,2020,130\nA,USA,2020,70\nA,MERCOSUR,2020,{value}\n"
    assert advice(panel_of(tmp_path, text)) == ({"destination": "MERCOSUR"} if warned else {})


def test_a_lone_value_that_only_rises_over_the_months_is_doubted(tmp_path):
    sums = np.random.default_rng(0).lognormal(5, 1, 12).cumsum()
    frame = pd.DataFrame(
        {"firm": "A", "destination": "USA", "year": 2020, "month": range(1, 13), "value": sums}
    )
    assert "year to date" in said(panel_of(tmp_path, frame))

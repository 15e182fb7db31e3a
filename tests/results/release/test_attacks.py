"""On seeded random panels, a reader with the released files recovers no small or dominated group.

What is protected is worked out here from the records, and the reader shares no code with the release.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.results.release.attacker import Attacker
from tests.results.release.runs import random_records, run
from tradeflow.results.exhibits import Table
from tradeflow.results.folder import write_exhibits

GDP = Path(__file__).parent / "inputs" / "gdp.csv"
MODELS = {
    "per-unit": {"min_firms": 11, "starts": 1, "bias_samples": 0, "null_samples": 39, "method": "paper"},
    "sales-variance": {"method": "paper", "starts": 1, "min_observations": 12, "min_destinations": 2},
    "multiproduct": {
        "home": "COL",
        "digits": 8,
        "method": "paper",
        "starts": 1,
        "simulated_firms": 20_000,
        "destination_firms": 9999,
        "weight_resamples": 100,
    },
    "extended-gravity": {"countries": [str(GDP)], "home": "COL"},
    "export-dynamics": {"starts": 1, "min_firms": 5, "home": "COL", "method": "paper"},
}


def groups_of(records):
    """By the attacker's names, the flows of every group that a description speaks of."""
    groups = {("destination", label): flows for label, flows in records.groupby("destination")}
    for key, digits in (("product", 6), ("chapter", 2)):
        groups |= {(key, code): flows for code, flows in records.groupby(records["product"].str[:digits])}
    firms = records.groupby("year")["firm"].agg(set)
    for year, flows in records.groupby("year"):
        groups[year] = flows
        old, stays = (flows["firm"].isin(firms.get(year + step, ())) for step in (-1, 1))
        origins = {"new": ~old, "old": old} if year - 1 in firms else {}
        fates = {"stays": stays, "stops": ~stays} if year + 1 in firms else {}
        groups |= {(year, name): flows[rows] for name, rows in (origins | fates).items()}
        groups |= {(year, a, b): flows[origins[a] & fates[b]] for a in origins for b in fates}
        rank = flows["firm"].map(flows.groupby("firm")["value"].sum().rank(ascending=False))
        cuts = {top: np.ceil(len(firms[year]) * top / 100) for top in (1, 5, 25, 100)}
        for top, wider in ((1, 5), (5, 25), (25, 100)):
            groups[year, f"top {top}"] = flows[rank <= cuts[top]]
            groups[year, f"top {wider} less {top}"] = flows[(rank > cuts[top]) & (rank <= cuts[wider])]
        # A flow at six digits has a quantity only if each of its records has one.
        unknown = (
            flows["quantity"].isna().groupby([flows["firm"], flows["destination"], flows["product"].str[:6]])
        )
        groups[year, "unmeasured"] = flows[unknown.transform("any")]
    return groups


def is_protected(flows):
    sales = flows.groupby("firm")["value"].sum()
    return len(sales) > 0 and (len(sales) < 5 or sales.nlargest(2).sum() > 0.85 * sales.sum())


def description_secrets(records, groups, tables):
    """From names to their true sum: single groups, their squares, and a table's blank rows together."""
    secrets = {(name,): flows["value"].sum() for name, flows in groups.items() if is_protected(flows)}
    for (name,) in list(secrets):
        if not isinstance(name, tuple) or name[1] in ("new", "old", "stays", "stops"):
            secrets[(("squares", name),)] = (groups[name].groupby("firm")["value"].sum() ** 2).sum()
    for table, key in (("destinations", "destination"), ("chapters", "chapter"), ("products", "product")):
        if table in tables:
            blank = tables[table][key][tables[table]["value"].isna()]
            for labels in [blank, *(one for _, one in blank.groupby(blank.str[:2]) if key == "product")]:
                names = tuple((key, label) for label in labels)
                if len(names) > 1 and is_protected(flows := pd.concat(groups[name] for name in names)):
                    secrets[names] = flows["value"].sum()
    return secrets


def model_secrets(name, result, records):
    """The rows that the run leaves out are as it counts them. The rest is from the records."""
    secrets, groups = {}, {}
    for rule in result.findings.left_out:
        if rule.support.firms < 5 or rule.support.top_two_share > 0.85:
            secrets[((name, rule.reason),)] = rule.value
    if result.model == "multiproduct":
        flows = records[records["year"] == records["year"].max()]
        groups = {
            (name, "market", label): own for label, own in flows.groupby("destination") if label != "COL"
        }
    elif result.model in ("extended-gravity", "export-dynamics"):
        for year, flows in records.groupby("year"):
            at_home = flows["destination"] == "COL"
            groups |= {(name, "left out", year): flows[at_home], (name, "kept", year): flows[~at_home]}
    return secrets | {(key,): flows["value"].sum() for key, flows in groups.items() if is_protected(flows)}


def recovered(runs, records, folder, digits):
    """The secrets that the files in `folder` give to within 10% on one side; and how many were tried."""
    groups = groups_of(records)
    attacker = Attacker(digits, {name: flows["firm"].nunique() for name, flows in groups.items()})
    years, secrets = sorted(set(records["year"])), {}
    attacker.adds("all", years)
    for name, result in runs.items():
        year = years[-1] if result.model in ("per-unit", "sales-variance", "multiproduct") else None
        tables = attacker.read(folder / name if len(runs) > 1 else folder, name, year)
        if result.model == "describe":
            secrets |= description_secrets(records, groups, tables)
        else:
            secrets |= model_secrets(name, result, records)
    found = []
    for names, truth in secrets.items():
        low, high = attacker.range_of(names)
        assert low <= truth * (1 + 1e-5) and truth <= high * (1 + 1e-5), names
        found += [names] * bool(low > 0.901 * truth or high < 1.099 * truth)
    for keys in (["firm"], ["firm", "year"], ["firm", "year", "destination"]):
        own = records.groupby(keys)["value"].sum().to_numpy()
        found += [one for one in attacker.percentiles if np.isclose(own, one, rtol=1e-7, atol=0).any()]
    return found, len(secrets)


def attack(runs, records, folder, digits):
    tradeflow.release(tradeflow.Study(runs), folder, significant_digits=digits)
    return recovered(runs, records, folder, digits)


@cache
def described(seed):
    records = random_records(seed, firms=(9, 16, 31, 45)[seed % 4], years=1 + seed % 3)
    return {"describe": run("describe", records)}, records


@cache
def estimated(model, seed):
    years = 4 if model in ("extended-gravity", "export-dynamics") else 1
    records = random_records(seed, firms=150 if model == "multiproduct" else 40, years=years, flows=5)
    cut = {"min_value": records["value"].nsmallest(3).max()} if model == "sales-variance" else {}
    runs = {model: run(model, records, checks=False, **MODELS[model], **cut)}
    return [runs, runs | {"describe": run("describe", records)}], records


@pytest.fixture(autouse=True)
def only_csv_files_are_written(monkeypatch):
    monkeypatch.setattr("tradeflow.results.rendering.files.to_workbook", lambda *_: b"")
    monkeypatch.setattr("tradeflow.results.rendering.files.to_latex", lambda *_: "")
    monkeypatch.setattr("tradeflow.results.folder.report_html", lambda *_: "")


@pytest.mark.parametrize("seed", range(8))
def test_nothing_is_recovered_from_a_description(seed, tmp_path):
    found, tried = attack(*described(seed), tmp_path, digits=(4, 8)[seed % 2])
    assert found == [] and tried > 0


@pytest.mark.parametrize("model", MODELS)
def test_nothing_is_recovered_from_a_model_alone_or_beside_a_description(model, tmp_path):
    tried = 0
    for seed in range(3):
        releases, records = estimated(model, seed)
        for together in releases:
            found, count = attack(together, records, tmp_path, digits=(8, 4, 6)[seed])
            assert found == [], (seed, list(together))
            tried += count * (len(together) == 1)
    assert tried > 0


@pytest.fixture
def each_figure_alone(monkeypatch):
    monkeypatch.setattr("tradeflow.results.release.disclosure.further_cells", lambda *_: {})
    monkeypatch.setattr("tradeflow.results.release.disclosure._refuse_if_exposed", lambda *_: None)


def test_the_attacker_wins_against_descriptions_whose_figures_are_tested_alone(each_figure_alone, tmp_path):
    assert sum(bool(attack(*described(seed), tmp_path, digits=4)[0]) for seed in range(4)) >= 3


@pytest.mark.parametrize("model", MODELS)
def test_the_attacker_wins_against_a_model_whose_figures_are_tested_alone(model, each_figure_alone, tmp_path):
    def wins(seed):
        releases, records = estimated(model, seed)
        # The per-unit model's tables have no total of their own.
        found, _ = attack(releases[model == "per-unit"], records, tmp_path, digits=8)
        return any(names[0][0] == model for names in found)

    assert any(map(wins, range(3)))


def test_the_attacker_knows_a_firms_value_in_a_plain_median(tmp_path):
    runs, records = described(2)
    write_exhibits([one for one in runs["describe"].exhibits if isinstance(one, Table)], tmp_path)
    assert any(isinstance(one, float) for one in recovered(runs, records, tmp_path, digits=8)[0])

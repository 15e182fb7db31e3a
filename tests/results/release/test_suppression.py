"""Further figures are withheld where a group would follow from them, and only there."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.results.release.runs import random_records, run
from tradeflow import extend as tf
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Account
from tradeflow.results.folder import save
from tradeflow.results.release import disclosure
from tradeflow.results.release.disclosure import clear, clear_together
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.result import Result


def crowd(value, firms=10, first=0):
    return {first + firm: value / firms for firm in range(firms)}


def own_model(sales, *more, **findings):
    """A user's table of regions, from each one's sales by firm; and their total among the sample's counts."""
    rows = [(place, firm, value) for place, own in enumerate(sales.values()) for firm, value in own.items()]
    region, firm, value = map(np.array, zip(*rows, strict=True))
    names, totals = list(sales), np.bincount(region, value)
    support, whole = tf.support_by_group(region, firm, value, len(names)), tf.support_of(firm, value)
    frame = pd.DataFrame({"region": names, "sales": totals}).join(support)
    relations = [tf.Groups(names, totals, support), tf.Parts("all", names), tf.Shows("sales", names), *more]
    found = tf.Findings(
        summary="",
        estimates={},
        support=whole,
        sample={"sales": float(totals.sum())},
        relations=[tf.Groups(["all"], [totals.sum()], [whole]), tf.Shows("sales", ["all"])],
        exhibits=[tf.Table("regions", "Regions", frame, basis="rows", relations=relations)],
        **findings,
    )
    about = {"replications": {"requested": 0, "completed": 0, "failed": 0}}
    provenance = {"fingerprint": None, "seed": 0, "files": {}, "versions": {}}
    return Result(found, Account(model="own", task="estimate", title="", provenance=provenance, **about))


def blank(cleared):
    frame = cleared.exhibits[0].frame
    return set(frame["region"][frame["sales"].isna()])


def withheld(sales, *more, **rules):
    """With a total that cannot be withheld."""
    return blank(clear(own_model(sales, tf.Quoted("all"), *more), DisclosureOptions(**rules)))


LONE = {"a": crowd(9000), "b": crowd(700, first=10), "c": crowd(40, first=20), "lone": {99: 600}}


def test_the_smallest_figure_that_is_large_enough_protects_a_lone_firm():
    assert withheld(LONE) == {"lone", "b"}
    assert withheld(LONE | {"c": crowd(200, first=20)}) == {"lone", "c"}


def test_a_higher_level_of_protection_takes_a_larger_figure():
    assert withheld(LONE | {"c": crowd(200, first=20)}, protection=0.5) == {"lone", "b"}


def test_nothing_further_is_withheld_where_rounding_hides_the_firm():
    sales = {"a": crowd(9_000_020), "b": crowd(7_000_030, first=10), "lone": {99: 60}}
    assert withheld(sales) == {"lone"}
    assert withheld(sales, significant_digits=8) == {"lone", "b"}


def test_small_groups_hide_each_other_only_if_they_pass_together():
    sales = {"a": crowd(9000), "b": crowd(700, first=10)}
    four = {name: crowd(400, 4, first) for name, first in (("x", 30), ("y", 40))}
    assert withheld(sales | four) == {"x", "y"}
    assert withheld(sales | {"x": {0: 400}, "y": {0: 300}}) == {"x", "y", "b"}


def test_a_total_that_the_text_quotes_stays_and_another_figure_goes():
    sales = {"a": crowd(9000), "b": crowd(8000, first=10), "lone": {99: 600}}
    cleared = clear(own_model(sales), DisclosureOptions())
    assert blank(cleared) == {"lone"} and cleared.result.sample == {"sales": "withheld"}
    cleared = clear(own_model(sales, tf.Quoted("all")), DisclosureOptions())
    assert blank(cleared) == {"lone", "b"} and cleared.result.sample == {"sales": 17_600}


def test_a_figure_withheld_for_another_loses_its_place_in_a_ranking():
    sales = {"a": crowd(9000), "b": crowd(700, first=10), "lone": {99: 600}, "c": crowd(40, first=20)}
    frame = clear(own_model(sales, tf.Quoted("all")), DisclosureOptions()).exhibits[0].frame
    assert list(frame["region"]) == ["a", "c", "b", "lone"]


def with_table(result, change):
    (table,) = result.findings.exhibits
    return Result(replace(result.findings, exhibits=[change(table)]), result.account)


def test_a_ranking_that_ends_in_a_row_for_the_rest_is_still_a_ranking():
    sizes = zip("abcdefg", (9000, 8000, 7000, 700, 40, 30, 20), range(0, 70, 10), strict=True)
    sales = {name: crowd(value, first=first) for name, value, first in sizes}
    sales |= {"lone": {99: 600}, "rest": crowd(5000, first=70)}
    sales = {name: sales[name] for name in (*"abcd", "lone", *"efg", "rest")}
    frame = clear(own_model(sales, tf.Quoted("all")), DisclosureOptions()).exhibits[0].frame
    assert list(frame["region"])[-2:] == ["d", "lone"]


def test_a_withheld_year_keeps_its_place_since_a_move_would_tell_that_sales_rose_throughout():
    sales = {"lone": {99: 600}, "b": crowd(700, first=10), "a": crowd(9000)}
    result = with_table(
        own_model(sales, tf.Quoted("all")),
        lambda table: replace(table, frame=table.frame.assign(region=[2018, 2019, 2020])),
    )
    frame = clear(result, DisclosureOptions()).exhibits[0].frame
    assert list(frame["region"]) == [2019, 2020, 2018] and frame["sales"].count() == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda table: replace(table, frame=table.frame.astype({"sales": object})),
        lambda table: replace(table, keys=2),
    ],
)
def test_rounding_is_cover_only_where_the_printed_figure_is_rounded(change):
    sales = {"a": crowd(9_000_020), "b": crowd(7_000_030, first=10), "lone": {99: 60}}
    result = with_table(own_model(sales, tf.Quoted("all")), change)
    printed = set(clear(result, DisclosureOptions()).exhibits[0].frame["sales"].dropna().round())
    assert not {9_000_020, 7_000_030} <= printed and 60 not in printed


def test_a_median_among_the_samples_counts_is_a_mean_over_neighbours():
    values, result = 2.0 ** np.arange(15), own_model({"a": crowd(9000, 15)})
    relations = [tf.percentile("median", 0, values, 0.5)]
    findings = replace(result.findings, sample={"median": 128.0, "firms": 15}, relations=relations)
    cleared = clear(Result(findings, result.account), DisclosureOptions())
    assert cleared.result.sample == {"median": (32 + 64 + 128 + 256 + 512) / 5, "firms": 15}


@pytest.mark.parametrize("seed", range(2))
def test_no_figure_that_is_withheld_for_another_could_be_restored(seed, monkeypatch):
    result, choose = run("describe", random_records(seed, firms=20, years=1)), disclosure.further_cells
    count = sum(not line.reason for line in clear_together({"": result}, DisclosureOptions()).audit)
    assert count > 0
    for place in range(count):

        def all_but_one(ledger, cells, targets, place=place):
            further = choose(ledger, cells, targets)
            totals = cells.readings.total
            spared = sorted(
                {
                    total
                    for total in totals[list(further)]
                    if set(np.flatnonzero(totals == total)) <= set(further)
                }
            )[place]
            return {cell: target for cell, target in further.items() if totals[cell] != spared}

        monkeypatch.setattr(disclosure, "further_cells", all_but_one)
        with pytest.raises(tradeflow.TradeflowError, match="fails its audit"):
            clear(result, DisclosureOptions())


def test_a_release_that_fails_its_audit_writes_nothing(monkeypatch, tmp_path, cli):
    save(own_model(LONE), tmp_path / "run")
    assert cli("report", tmp_path / "run", "--release", tmp_path / "earlier").status == 0
    before = (tmp_path / "earlier" / "withheld.csv").read_bytes()
    monkeypatch.setattr("tradeflow.results.release.disclosure.further_cells", lambda *_: {})
    for folder in ("earlier", "new"):
        outcome = cli("report", tmp_path / "run", "--release", tmp_path / folder)
        assert outcome.status == 1 and "value of lone to within 10%" in outcome.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["earlier", "run"]
    assert (tmp_path / "earlier" / "withheld.csv").read_bytes() == before


def test_a_text_that_gives_a_group_away_fails_the_audit():
    with pytest.raises(tradeflow.TradeflowError, match="fails its audit"):
        withheld(LONE, *map(tf.Quoted, ["a", "b", "c"]))


def test_the_page_gives_the_bounds_and_no_withheld_number(tmp_path):
    tradeflow.release(own_model(LONE | {"lone": {99: 617}, "<b>": {98: 3}}, tf.Quoted("all")), tmp_path)
    page = (tmp_path / "audit.html").read_text("utf-8")
    assert "Value of lone" in page and "1,330" in page and "Value of &lt;b&gt;" in page
    assert "617" not in page and "700" not in page.split("</style>")[1]


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (tf.Parts("a", ["b", "c"]), "parts of 'a' do not add up"),
        (tf.Parts("a", ["b", "z"]), "'z' is a part of 'a', but no Groups has it"),
        (tf.Groups(["a"], [1.0], [Support(9, 0.5)]), "both named 'a'"),
        (tf.Groups(["z"], [-1.0], [Support(9, 0.5)]), "a value of 0 or more"),
        (tf.Shows("sales", ["b", "a", "c", "lone"]), "is not the total of 'b'"),
        (tf.Shows("sales", ["a"]), "has 4 rows"),
        (tf.Shows("exports", list(LONE)), "which it lacks"),
        (tf.Quoted("everything"), "quotes 'everything', but no Groups has it"),
    ],
)
def test_a_false_relation_is_refused(relation, message):
    with pytest.raises(tradeflow.InputError, match=message):
        withheld(LONE, relation)


def test_runs_whose_samples_differ_by_one_firm_are_audited_together():
    sales = {"a": crowd(9000), "b": crowd(7000, first=10)}
    wider = sales | {"a": sales["a"] | {99: 500}}
    runs = {"narrow": own_model(sales), "wide": own_model(wider)}
    assert [blank(clear(one, DisclosureOptions())) for one in runs.values()] == [set(), set()]
    release = clear_together(runs, DisclosureOptions())
    assert release.families == [["narrow", "wide"]]  # They have the region b in common.
    (hidden,) = (one for one in release.runs.values() if blank(one))
    assert blank(hidden) == {"a"} and hidden.result.sample == {"sales": "withheld"}


def test_runs_that_differ_by_many_firms_or_share_no_records_lose_nothing():
    sales = {"a": crowd(9000), "b": crowd(7000, first=10)}
    wider = sales | {"a": sales["a"] | crowd(8000, first=50)}
    runs = {"narrow": own_model(sales), "wide": own_model(wider), "apart": own_model({"a": crowd(9100)})}
    release = clear_together(runs, DisclosureOptions())
    assert release.families == [["narrow", "wide"], ["apart"]]
    assert not any(one.withheld for one in release.runs.values())


def test_descriptions_at_two_levels_of_product_are_audited_together():
    sales = {"090111": 900, "090210": 800, "090300": 100, "060311": 700}
    rows = [(f"F{firm}", code, value + firm) for code, value in sales.items() for firm in range(12)]
    records = pd.DataFrame([*rows, ("F0", "090112", 777)], columns=["firm", "product", "value"])
    records = records.assign(destination="USA", year=2020)
    runs = {digits: run("describe", records, digits=int(digits)) for digits in "46"}

    def gives_it_away(cleared):
        coarse, fine = (
            next(e for e in cleared[digits].exhibits if e.name == "products").frame.set_index("product")[
                "value"
            ]
            for digits in "46"
        )
        return abs(coarse["0901"] - fine["090111"] - 777) < 20

    assert gives_it_away({digits: clear(one, DisclosureOptions()) for digits, one in runs.items()})
    assert not gives_it_away(clear_together(runs, DisclosureOptions()).runs)


def test_a_grid_over_a_threshold_does_not_give_the_flow_between_two_of_its_values():
    records = random_records(0, firms=60, years=1, flows=8).assign(product="090111")
    records = records.drop_duplicates(["firm", "destination"]).query("destination in ['USA', 'DEU', 'ECU']")
    cuts = np.sort(records["value"])[[40, 41]]
    options = {"method": "paper", "starts": 1, "checks": False, "min_destinations": 2}
    runs = {str(cut): run("sales-variance", records, min_value=cut, **options) for cut in cuts}

    def differences(cleared):
        frames = [{e.name: e.frame for e in one.exhibits if isinstance(e, tf.Table)} for one in cleared]
        pairs = itertools.product(*(pd.concat([one["sample"], one["left_out"]])["value"] for one in frames))
        return [one - other for one, other in pairs if abs(abs(one - other) / cuts[0] - 1) < 0.05]

    rules = DisclosureOptions(significant_digits=6)
    assert differences([clear(one, rules) for one in runs.values()])
    assert not differences(clear_together(runs, rules).runs.values())


def test_text_that_rests_on_a_part_of_the_sample_is_tested_on_that_part():
    checks = {"new": tf.Check("doubt", "Entrants sell 31%.", support=Support(8, 0.5))}
    result = own_model(LONE, checks=checks, evidence="Of them 47% leave.", evidence_support=Support(8, 0.5))
    for least, shown in ((5, True), (9, False)):
        cleared = clear(result, DisclosureOptions(min_firms=least)).result
        assert ("31%" in cleared.findings.checks["new"].says) == ("47%" in cleared.findings.evidence) == shown
        assert cleared.verdict == "weak"

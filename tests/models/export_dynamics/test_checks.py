"""The verdict: new exporters, corners, borrowed targets and short years."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.models.export_dynamics.test_estimate import customs, estimate, simulated
from tradeflow.models.export_dynamics.fit.targets import measure
from tradeflow.models.export_dynamics.options import Options
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import answer_of
from tradeflow.results.verdict import verdict_of


@cache
def own_customs():
    """The customs side of a census of the model's own, with other productivity than the paper's."""
    return simulated(firms=12_000, rho=0.8, sigma_epsilon=0.25).records.query("year < 2000")


def lifelike(new_exit=0.55, old_exit=0.15, first_size=-2.0):
    """New exporters start small, and mostly leave."""
    rng, rows = np.random.default_rng(0), []
    for firm in range(4000):
        year, size, tenure = rng.integers(1990, 2016), rng.normal(10, 1.5), 0
        while year < 2016:
            rows.append((f"f{firm}", year, np.exp(size + rng.normal() + first_size * (tenure == 0))))
            if rng.random() < (old_exit if tenure else new_exit):
                break
            year, tenure = year + 1, tenure + 1
    return (
        pd.DataFrame(rows, columns=["firm", "year", "value"]).query("year >= 2010").assign(destination="USA")
    )


def test_exit_and_size_by_tenure_are_those_worked_out_by_hand():
    found = measure(customs(["xxx.", ".x..", ".xxx", "x.x.", "xxxx"]), Options(min_firms=1)).moments
    assert (found["new_exit"], found["old_exit"]) == pytest.approx((2 / 3, 1 / 5))
    logs = np.log([[2, 4, 5, 11], [3, 6, 9, 12]])
    logs -= logs.mean(axis=1, keepdims=True)
    new = logs[0, 1] + logs[0, 2] + logs[1, 2]
    assert found["entrant_size"] == pytest.approx(new / 3 + new / 7)


def test_the_models_own_census_is_supported_and_borrows_nothing():
    simulation = simulated(firms=15_000)
    found = estimate(
        Panel.in_memory(simulation.records, simulation.attributes), nodes=50, **simulation.options
    )
    assert verdict_of(found.checks) == "supported" and not found.warnings
    assert found.checks["borrowed"].figure == 0


def test_customs_records_give_productivity_under_the_corrected_method_alone():
    panel = Panel.in_memory(own_customs())
    found, paper = (
        estimate(panel, potential_firms=12_000, method=method) for method in ("corrected", "paper")
    )
    assert found.estimates["rho"].value == pytest.approx(0.8, abs=0.02)
    assert found.estimates["sigma_epsilon"].value == pytest.approx(0.25, abs=0.02)
    assert "rho" not in paper.estimates and "rho" not in estimate(panel, rho=0.75, checks=False).estimates
    assert found.checks["new_exporter_exit"].outcome == found.checks["new_exporter_size"].outcome == "pass"
    assert verdict_of(found.checks) == "weak" and found.checks["borrowed"].outcome == "doubt"


def test_a_moment_of_exports_that_the_model_cannot_meet_is_a_check_and_not_a_target():
    records = own_customs()
    found = estimate(Panel.in_memory(records.assign(value=records["value"] ** 6)), nodes=50)
    assert found.converged and found.conventions["Targets from the records"] == "exporter_exit."
    assert "dispersion of log exports" in found.checks["other_moments"].says


def test_new_exporters_that_start_small_and_leave_fail_the_model_and_the_records_come_first():
    found = estimate(Panel.in_memory(lifelike()), nodes=50)
    assert found.checks["new_exporter_exit"].outcome == found.checks["new_exporter_size"].outcome == "fail"
    assert answer_of(found).startswith("In the records, 5") and "If the model held" in answer_of(found)


def test_a_borrowed_targets_range_is_that_of_calibrations_to_its_ends():
    panel, options = Panel.in_memory(own_customs()), {"nodes": 50, "method": "paper"}
    found = estimate(panel, exhibits=True, **options)
    table = next(one.frame for one in found.exhibits if one.name == "borrowed_ranges").set_index("figure")
    row = table.loc["Participation, large plants"]
    assert len(table) == 10 and row["high"] / (1 - row["high"]) == pytest.approx(2 * 0.432 / 0.568)
    for side in ("low", "high"):
        again = estimate(panel, participation_large=row[side], checks=False, **options)
        assert row[f"trade_{side}"] == pytest.approx(again.estimates["trade"].value, abs=1e-4)
    assert f"{row['trade_high']:+.0f} to {row['trade_low']:+.0f}" in found.checks["borrowed"].says


def test_a_corner_is_named_and_is_no_finding():
    found = estimate(customs(["xx"] * 940 + ["x."] * 60), 3, method="paper", nodes=50)
    costs = [found.estimates[name] for name in ("sunk_cost", "continuation_cost")]
    assert found.converged and costs[0].value > 100 * costs[1].value
    assert all(cost.se is None and "corner" in cost.label for cost in costs)
    assert found.checks["corners"].outcome == "doubt" and "continuation_cost" in found.checks["corners"].says
    assert "times as much" not in found.summary


def test_without_records_or_checks_there_is_no_verdict_and_doubts_are_warnings():
    assert not estimate().checks
    found = estimate(Panel.in_memory(own_customs()), checks=False, nodes=50)
    assert not found.checks and "targets are the paper's" in found.warnings[0]


@pytest.mark.parametrize("dated", [True, False])
def test_short_first_and_last_years_do_not_pass_for_entry_and_exit(dated, tmp_path, client):
    rng, whole = np.random.default_rng(0), lifelike()
    shipments = whole.loc[whole.index.repeat(3)].assign(month=rng.integers(1, 13, 3 * len(whole)))
    months = 12 * shipments["year"] + shipments["month"]
    cut = shipments[months.between(12 * 2010 + 9, 12 * 2015 + 3)]
    panel = tradeflow.ingest(cut if dated else cut.drop(columns="month"), out=tmp_path / "panel")
    found, inner = (
        measure(panel, Options()),
        measure(Panel.in_memory(whole), Options(base_year=2011, year=2014)),
    )
    assert found.sample.years == (2011, 2012, 2013, 2014) and len(found.sample.warnings) == 2
    assert found.moments["exporter_exit"] == inner.moments["exporter_exit"]
    assert [rule.reason for rule in found.sample.left_out] == ["in a short year"]
    assert not inner.sample.short and not measure(Panel.in_memory(whole), Options()).sample.warnings
    kept = estimate(panel, year=2015, nodes=50, productivity_fit="size-classes")
    assert kept.checks["years"].outcome == "fail" and "do not export" not in kept.evidence

"""The estimator against known truth, and what it says of awkward records."""

import numpy as np
import pandas as pd
import pytest

from tests.models.per_unit.running import estimate, table, values
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import MODEL
from tradeflow.models.per_unit.fit.criterion import pose_problem, statistics
from tradeflow.models.per_unit.fit.diagnostics import no_cost_test, without_costs
from tradeflow.models.per_unit.fit.optimiser import less_its_bias, search
from tradeflow.models.per_unit.options import Design, Options, PercentileOptions
from tradeflow.models.per_unit.sample.rules import select_cells
from tradeflow.models.per_unit.simulate import simulate
from tradeflow.panel.panel import Panel


def cells_of(seed=0, options=None, **design):
    options = options or Options()
    records = simulate(Design(**design), np.random.default_rng(seed)).records
    sample = select_cells(Panel.in_memory(records), options, 2004)
    return pose_problem(sample, options, 6.0), sample.flows.quantity


def test_the_truth_is_recovered_at_the_papers_size_from_a_wrong_start():
    simulation = simulate(Design(), np.random.default_rng(0))
    found = values(estimate(simulation.records, exhibits=False, starts=1, bias_samples=None))
    assert found["gamma"] == pytest.approx(simulation.truth["gamma"], abs=0.10)
    assert found["mean_share"] == pytest.approx(simulation.truth["mean_share"], abs=0.025)


def test_the_simulated_correction_removes_the_bias_that_order_statistics_leave():
    problem, _ = cells_of(products=90, cells=450, firms=75)
    rng, truth = np.random.default_rng(1), problem.start(0.25, 1.7)
    truth[: problem.products] += 0.66 * rng.standard_normal(problem.products)
    true, before, after = statistics(problem, truth), [], []
    for _ in range(3):  # Each sample's own correction, tried on many others to average out their noise.
        bias = less_its_bias(search(problem, problem.draw(truth, rng), 1), 100, Engine()).bias
        for _ in range(80):
            theta = problem.refit(problem.measure(problem.draw(truth, rng)), truth).theta
            before.append(statistics(problem, theta))
            after.append(statistics(problem, bias.removed(problem, theta)))
    before, after = (pd.DataFrame(rows).mean() - pd.Series(true) for rows in (before, after))
    assert before["gamma"] < -0.02 and before["mean_share"] > 0.005
    assert (after.abs() < before.abs() / 2)[["gamma", "mean_share"]].all()


def test_bootstrap_errors_are_near_the_spread_over_samples():
    design = Design(products=20, destinations=6, cells=80)
    simulation, (problem, ordered) = simulate(design, np.random.default_rng(0)), cells_of(**design.given())
    rng, theta = np.random.default_rng(5), search(problem, ordered, 1).theta
    fits = (problem.refit(problem.measure(problem.draw(theta, rng)), theta) for _ in range(300))
    spread = pd.DataFrame(statistics(problem, fit.theta) for fit in fits).std()
    for name, found in estimate(simulation.records, 300, exhibits=False).estimates.items():
        assert found.se == pytest.approx(spread[name], rel=0.25)


def test_the_point_estimate_depends_on_neither_seed_nor_row_order(small):
    one = estimate(small.records, 5, exhibits=False, bias_samples=20)
    shuffled = estimate(small.records.sample(frac=1, random_state=0), 5, exhibits=False, bias_samples=20)
    reseeded = estimate(small.records, 5, seed=1, exhibits=False, bias_samples=20)
    assert one.draws.equals(shuffled.draws) and not one.draws.equals(reseeded.draws)
    assert values(one) == values(shuffled) == values(reseeded)


def test_each_method_reports_the_others_estimates(small_panel):
    corrected, paper = (
        estimate(small_panel, method=name, bias_samples=None) for name in ("corrected", "paper")
    )
    assert corrected.comparison.values.items() <= values(paper).items()
    assert paper.comparison.values.items() <= values(corrected).items()
    assert values(paper)["mean_share"] > values(corrected)["mean_share"]


def test_several_sigmas_give_what_each_gives_alone(small_panel):
    together, alone = (
        estimate(small_panel, 10, sigma="6,4"),
        estimate(small_panel, 10, sigma=4, exhibits=False),
    )
    row = table(together, "sigmas").set_index("sigma").loc[4]
    for name, found in alone.estimates.items():
        assert (row[name], row[f"{name}_se"]) == pytest.approx((found.value, found.se))
    assert table(together, "cells")["share"].mean() == pytest.approx(values(together)["mean_share"])


def test_every_flow_is_used_or_counted_under_its_reason(small):
    first = small.records.head(45)
    extra = [
        first.assign(product="999999", destination="ISLAND"),
        first.head(7).assign(product="999998"),
        first.head(3).assign(product="999997", quantity=np.nan),
    ]
    records = pd.concat([small.records, *extra])
    findings = estimate(records)
    *dropped, trimmed = findings.left_out
    assert [(rule.reason, rule.flows) for rule in dropped] == [
        ("no known quantity", 3),
        ("in cells of fewer than 41 firms", 7),
        ("outside the largest connected set", 45),
    ]
    assert sum(rule.value for rule in dropped) == pytest.approx(pd.concat(extra)["value"].sum())
    assert findings.sample["flows"] == len(small.records)

    def outside(cell):
        return (~cell.between(*np.quantile(cell, [0.01, 0.99], method="hazen"))).sum()

    assert trimmed.flows == small.records.groupby(["product", "destination"])["quantity"].apply(outside).sum()


def test_a_product_of_standard_lots_is_flagged_and_leaves_gamma_alone(small):
    lots = small.records.query("product == product.iloc[0]").assign(product="999999", quantity=25.0)
    findings = estimate(pd.concat([small.records, lots]), 5, checks=True)
    assert "upper bound" in findings.checks["bounds"].says
    assert values(findings)["gamma"] == pytest.approx(values(estimate(small.records))["gamma"], abs=1e-3)


def test_records_without_any_dispersion_are_refused(small):
    assert "no dispersion" in MODEL.obstacle(Panel.in_memory(small.records.assign(quantity=1.0)), Options())


def test_a_single_cell_can_be_estimated_and_reported():
    records = simulate(Design(products=1, destinations=1, min_firms=5000), np.random.default_rng(0)).records
    assert values(estimate(records, 5, home="NOR"))["mean_share"] == pytest.approx(0.34, abs=0.03)


def test_four_moments_do_not_settle_on_the_mirror_image():
    options, lower_minima = Options(moments=4, min_firms=11), 0
    for seed in range(8):
        problem, ordered = cells_of(
            seed, options, products=10, destinations=3, cells=30, min_firms=11, firms=25
        )
        solution = search(problem, ordered, 12)
        lowest = min(solution.tries, key=lambda fit: fit.criterion)
        lower_minima += statistics(problem, lowest.theta)["gamma"] < 0.4
        assert statistics(problem, solution.theta)["gamma"] > 0.6
    assert lower_minima


def test_the_papers_method_keeps_the_lowest_minimum_and_says_if_it_is_the_mirror_image():
    design = Design(products=10, destinations=3, cells=30, min_firms=11, firms=25)
    settings, mirrors = {"method": "paper", "moments": 4, "min_firms": 11}, 0
    for seed in range(4):
        records = simulate(design, np.random.default_rng(seed)).records
        paper = estimate(records, checks=True, **settings)
        assert table(paper, "sigmas")["criterion"].item() == pytest.approx(
            table(paper, "starts")["criterion"].min()
        )
        mirror = values(paper)["gamma"] < 0.4
        assert ("reject_mirror=true" in paper.checks["minima"].says) == mirror
        assert values(estimate(records, exhibits=False, reject_mirror=True, **settings))["gamma"] > 0.6
        mirrors += mirror
    assert mirrors


def test_records_skewed_to_the_left_are_fitted_and_doubted(small):
    design = Design(products=12, destinations=5, gamma=0.2, cost=0.5, product_spread=0.2)
    left = estimate(simulate(design, np.random.default_rng(0)).records, starts=5, checks=True)
    assert values(left)["gamma"] == pytest.approx(0.2, rel=0.2)
    assert "to the left" in left.checks["minima"].says
    assert estimate(small.records, starts=5, checks=True).checks["minima"].outcome == "pass"


def test_intervals_stay_within_what_the_model_allows(small):
    tiny = small.records.groupby(["product", "destination"]).head(8).head(24)
    share = estimate(tiny, 20, exhibits=False, min_firms=8, level=0.999999).estimates["mean_share"]
    assert (share.lower, share.upper) == pytest.approx((0, 5 / 6))


def test_units_that_digits_join_are_warned_of(small):
    first = small.records["product"] == small.records["product"].iloc[0]
    odd = small.records[first].head(3).assign(product=lambda rows: rows["product"] + "99", unit="items")
    panel = Panel.in_memory(
        pd.concat([small.records.assign(product=small.records["product"] + "00", unit="kg"), odd])
    )
    [warning] = panel.unit_warnings(6)
    assert warning in estimate(panel).warnings
    assert MODEL.moments(panel, PercentileOptions())[1] == [warning]
    assert MODEL.moments(panel, PercentileOptions(of="value"))[1] == []


def test_an_option_of_a_variant_that_is_not_asked_for_is_warned_of():
    assert Options(other_year=2003).ignored_warnings() == [
        "The option other_year has no effect: it needs --set variant=R5."
    ]
    assert Options(other_year=2003, variant_min_firms=8, variant=("R3", "R5")).ignored_warnings() == []
    assert "reject_mirror" in Options(reject_mirror=True).ignored()
    assert not Options(reject_mirror=True, moments=4).ignored()


def test_the_fit_without_costs_is_the_solvers_at_zero_cost():
    problem, ordered = cells_of(products=12, destinations=5, cost=0, gamma=2.7)
    moments = problem.measure(ordered)
    gamma, criterion = without_costs(problem, moments)

    def at(gamma):
        return (
            problem.ratios(problem.predict(moments, problem.start(1e-30, gamma)) - moments.observed) ** 2
        ).sum()

    assert criterion == pytest.approx(at(gamma)) and criterion < min(at(gamma * 1.001), at(gamma / 1.001))


def test_p_values_are_uniform_under_the_null_and_least_under_the_papers_costs():
    problem, ordered = cells_of(products=8, destinations=3)
    assert no_cost_test(problem, problem.measure(ordered), 39, Engine()).p_value == 1 / 40
    rng, null = np.random.default_rng(0), problem.start(1e-30, 2.7)
    p_values = np.array(
        [
            no_cost_test(problem, problem.measure(problem.draw(null, rng)), 19, Engine(seed=n)).p_value
            for n in range(100)
        ]
    )
    assert p_values.mean() == pytest.approx(0.525, abs=0.09)  # Three standard errors.
    assert (p_values <= 0.05).mean() < 0.12

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import chi2, norm

from tests.models.extended_gravity.reference import JOBS, PRINTED
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.extended_gravity import MODEL, simulate
from tradeflow.models.extended_gravity.fit import costs, covariances
from tradeflow.models.extended_gravity.fit import simulated_intervals as section7
from tradeflow.models.extended_gravity.fit.bounds import identified_set, studentised_weights, variance_at
from tradeflow.models.extended_gravity.fit.chi_square import ChiSquareTest
from tradeflow.models.extended_gravity.fit.deviations import deviations_of
from tradeflow.models.extended_gravity.fit.shares import share_bounds
from tradeflow.models.extended_gravity.kernels import simplex
from tradeflow.models.extended_gravity.options import Options, SimulationOptions
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import (
    DISCOUNTS,
    FULL_SUNK_COST,
    PARAMETERS,
    RAYS,
    SHARES,
    TOTAL,
    restrictions,
)
from tradeflow.results.exhibits import Table

TABLES = JOBS / "extended-gravity-tables"
NARROW, WIDE, COSTS = (TABLES / name for name in ("table-5.csv", "table-a3.csv", "table-7-costs.csv"))
REFERENCE = pd.read_csv(PRINTED / "bounds_lp_reference.csv", index_col=0)
EYE = np.eye(13)


def from_table(path, **options):
    return MODEL.estimate(None, Options.parse({"moment_table": path} | options), Engine())


def ends(findings):
    found = pd.DataFrame({name: estimate.identified for name, estimate in findings.estimates.items()}).T
    found = found.drop([TOTAL, *SHARES])
    assert len(found) >= 13 and found.notna().all(axis=None)
    return found


def table(findings, name):
    return next(one.frame for one in findings.exhibits if isinstance(one, Table) and one.name == name)


@pytest.mark.parametrize(
    ("path", "column", "unit"),
    [(NARROW, "narrow", 1), (WIDE, "wide_corrected", 1), (PRINTED / "moments_wide.csv", "wide", 1e5)],
)
def test_printed_moments_give_the_reference_bounds_in_the_tables_own_units(path, column, unit):
    found = ends(from_table(path, combinations=COSTS)) * unit
    assert list(found.index) == list(REFERENCE.index)
    np.testing.assert_allclose(
        found, REFERENCE[[f"{column}_lower_usd", f"{column}_upper_usd"]], atol=0.05, rtol=0
    )


@pytest.mark.parametrize(
    ("path", "name", "dollars", "share"), [(NARROW, "narrow", 5000, 0.03), (WIDE, "wide", 10_000, 0.04)]
)
def test_printed_moments_give_the_papers_bounds_but_for_their_two_decimals(path, name, dollars, share):
    findings = from_table(path, combinations=COSTS)
    printed = pd.read_csv(PRINTED / f"bounds_params_{name}.csv", index_col=0).iloc[:, :2]
    found = ends(findings).loc[printed.index].to_numpy()
    np.testing.assert_allclose(found, printed, atol=dollars, rtol=0)
    assert ((found == 0) == (printed == 0)).all(axis=None)
    printed = pd.read_csv(PRINTED / f"bounds_costs_{name}.csv")[["lower_usd", "upper_usd"]]
    np.testing.assert_allclose(table(findings, "costs")[["set_lower", "set_upper"]], printed, rtol=share)


def test_moment_6_binds_in_the_wide_table_alone():
    np.testing.assert_allclose(ends(from_table(NARROW, drop_moments=6)), ends(from_table(NARROW)), atol=1e-3)
    assert from_table(WIDE, drop_moments=6).estimates["basic"].identified[1] == pytest.approx(
        1.23e6, rel=0.01
    )


def test_the_binding_moments_alone_give_the_same_bounds():
    findings = from_table(NARROW)
    fit = table(findings, "binding_moments")
    slack = fit.loc[fit["status"] == "slack", "moment"]
    assert sorted(set(fit["moment"]) - set(slack)) == [1, 4, 8, 9, 12, 14, 16, 18, 24]
    np.testing.assert_allclose(ends(from_table(NARROW, drop_moments=list(slack))), ends(findings), atol=1e-3)


def test_the_decomposition_turns_table_7_into_table_8():
    every = costs.to_bound(COSTS)
    bounds = pd.read_csv(PRINTED / "bounds_costs_narrow.csv")[["lower_usd", "upper_usd"]]
    found = costs.decomposition(
        costs.Combinations(every.labels[13:], every.weights[13:]), bounds.mean(axis=1).to_numpy()
    )
    printed = pd.read_csv(PRINTED / "decomposition_narrow.csv").iloc[:, 2:6].to_numpy(copy=True)
    printed[11, 3], printed[9, 0], printed[7, 3] = 2753, 65887, 30  # Misprints.
    np.testing.assert_allclose(found[["basic", "fixed", "sunk", "discount"]], printed, atol=2)


def test_mending_rows_3_and_4_empties_the_papers_set(tmp_path):
    mended = pd.read_csv(NARROW).astype({"d_profit": float})
    mended["d_profit"] /= 1e5
    for trait in ("cont", "lang", "gdppc"):
        mended.loc[2:3, f"d_sunk_{trait}"] += mended.loc[2:3, f"d_fixed_{trait}"]
    mended.to_csv(tmp_path / "mended.csv", index=False)
    findings, paper = (from_table(tmp_path / "mended.csv", method=one) for one in ("corrected", "paper"))
    point = {
        "fixed_const": 1.907,
        "sunk_const": 0.416,
        "fixed_lang": 0.082,
        "sunk_cont": 0.54,
        "sunk_gdppc": 0.405,
    }
    assert findings.sample["identified_set"] == "empty" and "is empty" in findings.warnings[0]
    assert findings.sample["criterion"] == pytest.approx(0.110196, abs=1e-6)
    np.testing.assert_allclose(ends(paper), [[point.get(name, 0)] * 2 for name in PARAMETERS], atol=1e-3)
    np.testing.assert_array_equal(table(findings, "least_violation").iloc[:13, 1:], ends(paper))
    assert np.isnan([one.identified for one in findings.estimates.values()]).all() and not findings.checks
    assert (table(findings, "binding_moments")["shortfall"] ** 2).sum() == pytest.approx(0.110196, abs=1e-6)


def test_an_unbounded_end_is_infinite_and_explained():
    findings = from_table(NARROW, drop_moments="4,6")
    assert findings.estimates["basic"].identified == (0, np.inf)
    assert "unbounded above" in findings.warnings[0] and "moments 4 and 6" in findings.warnings[0]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_bounds_scale_with_the_currency(unit):
    means = pd.read_csv(NARROW)[COLUMNS].to_numpy()
    scaled = identified_set(means * [unit, *np.ones(13)], EYE).ends
    np.testing.assert_allclose(scaled, identified_set(means, EYE).ends * unit, rtol=1e-9, equal_nan=False)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("name,fixed_cnost\na,1", "Did you mean 'fixed_const'"),
        ("basic\n1", "does not name its rows"),
        ("name,basic\na,1\na,2", "line 3: it needs a name of its own"),
        ("name,basic\na,0", "not all zero"),
    ],
)
def test_a_bad_file_of_combinations_is_refused(tmp_path, contents, message):
    (tmp_path / "weights.csv").write_text(contents, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        from_table(NARROW, combinations=tmp_path / "weights.csv")


def test_a_hole_in_the_table_is_refused_unless_the_moment_has_no_deviations(tmp_path):
    holed = pd.read_csv(NARROW)
    holed.loc[5, "d_basic"] = np.nan
    holed.to_csv(tmp_path / "holed.csv", index=False)
    with pytest.raises(InputError, match="line 7: d_basic is missing"):
        from_table(tmp_path / "holed.csv")
    holed.loc[5, "n_obs"] = 0
    holed.to_csv(tmp_path / "holed.csv", index=False)
    assert "no deviations for moment 6" in from_table(tmp_path / "holed.csv").warnings[0]


def test_the_rays_span_exactly_the_restricted_parameters():
    rng = np.random.default_rng(0)
    for _ in range(15):
        objective = rng.normal(size=13)
        direct = linprog(objective, np.vstack([restrictions(), np.ones(13)]), [0] * 8 + [1]).fun
        assert min(0, *(objective @ RAYS / RAYS.sum(axis=0))) == pytest.approx(direct)


def test_the_simplex_agrees_with_highs_on_degenerate_empty_and_unbounded_programs():
    rng, statuses = np.random.default_rng(0), set()
    for _ in range(200):
        matrix, limits = rng.integers(-2, 3, (8, 5)).astype(float), rng.integers(-1, 4, 8).astype(float)
        objective = rng.integers(-2, 2, 5).astype(float)
        status, value, _ = simplex.simplex(matrix, limits[None], objective[None])
        expected = simplex.highs(matrix, limits, objective)
        assert (status[0], value[0]) == pytest.approx(expected[:2], abs=1e-8, nan_ok=True)
        statuses.add(expected[0])
    assert statuses == {simplex.OPTIMAL, simplex.EMPTY, simplex.UNBOUNDED}


def test_highs_takes_over_where_the_only_pivot_is_tiny():
    program = np.array([[-1e-8]]), np.array([[-1.0]]), np.array([[1.0]])
    assert simplex.simplex(*program).status[0] == simplex.UNSURE
    assert simplex.solve(*program).value[0] == pytest.approx(1e8)


def two_sided(error):
    """The fixed cost is at least 2 and at most 3, each measured with an independent normal `error`."""
    means, covariance = np.zeros((2, 14)), np.zeros((2, 14, 2, 14))
    means[:, :2] = [[-2, -1], [3, 1]]
    covariance[[0, 1], 0, [0, 1], 0] = error**2
    return means, covariance


def test_with_one_moment_at_each_end_the_chi_square_interval_is_the_normal_one():
    means, covariance = two_sided(0.1)
    weights = np.array([EYE[0], -2 * EYE[0], EYE[1], EYE[0] - EYE[1]])
    found = ChiSquareTest(means, covariance).intervals(weights, identified_set(means, weights).ends, 0.9)
    low, high = 2 - 0.1 * chi2.ppf(0.95, 1) ** 0.5, 3 + 0.1 * chi2.ppf(0.95, 1) ** 0.5
    np.testing.assert_allclose(
        found.T, [[low, high], [-2 * high, -2 * low], [0, np.inf], [-np.inf, high]], atol=1e-3
    )


def test_a_shares_ends_are_the_last_ratios_that_some_costs_in_the_set_attain():
    means = pd.read_csv(NARROW)[COLUMNS].to_numpy() / [1e5, *np.ones(13)]
    means = np.vstack([means, [-0.2, *-EYE[11]], [0.3, *EYE[9]]])  # They keep some shares off 0 and 1.
    rows, limits = np.vstack([means[:, 1:], restrictions()]), [*means[:, 0], *np.zeros(8)]
    found = share_bounds(means)
    assert found[0, 0] > 0 and found[1].min() < 1
    for part, (low, high) in zip(DISCOUNTS.values(), found.T, strict=True):
        for ratio, attained in {
            low - 1e-4: False,
            low + 1e-4: True,
            high - 1e-4: True,
            high + 1e-4: False,
        }.items():
            program = linprog(np.zeros(13), rows, limits, [part - ratio * FULL_SUNK_COST], [0])
            assert program.success == attained


def test_a_shares_interval_is_fiellers():
    """The sunk cost is 2 to 4 and the border's discount 1 to 1.5, each end with an error of 0.1."""
    means, covariance = np.zeros((5, 14)), np.zeros((5, 14, 5, 14))
    means[:4, [0, 2, 10]] = [[-2, -1, 0], [4, 1, 0], [-1, 0, -1], [1.5, 0, 1]]
    means[4, [0, 7, 8, 9]] = 0.5, 1, 1, 1  # The traits add up to 0.5 more.
    covariance[range(4), 0, range(4), 0] = 0.1**2
    starts = share_bounds(means)[:, 1:2]
    assert starts.ravel() == pytest.approx([1 / 4.5, 3 / 4])
    found = ChiSquareTest(means, covariance).share_intervals(EYE[9:10], FULL_SUNK_COST, starts, 0.9).ravel()
    gaps = np.array([1 - 4.5 * found[0], 2 * found[1] - 1.5])
    assert gaps / (0.1 * np.hypot(1, found)) == pytest.approx(chi2.ppf(0.95, 1) ** 0.5, abs=0.01)


def test_a_rejected_model_has_no_chi_square_interval():
    means, covariance = two_sided(0.1)
    means[:, 0] = -3, 2
    test = ChiSquareTest(means, covariance)
    assert test.test()[:2] == pytest.approx((50, 1))
    assert np.isnan(test.intervals(EYE[:1], np.full((2, 1), 2.5), 0.9)).all()


@pytest.mark.parametrize(
    ("weights", "value"), [(EYE[0], 5.0), (EYE[0], 0.0), (EYE[1] - EYE[11], -25.0), (EYE[9], 9.0)]
)
def test_the_statistic_and_its_freedom_follow_the_quadratic_program_and_the_rank_formula(weights, value):
    design = SimulationOptions()
    firms = simulate.draw_firms(design, 400, np.random.default_rng(1))
    sums = deviations_of(firms.served, firms.profit, simulate.recipe_of(simulate.economy_of(design), firms))
    profit, cost = sums.means[:, 0] - 2.0 * (np.arange(26) == 0), sums.means[:, 1:]
    variance = variance_at(covariances.by_firm(sums, np.arange(26)), np.full(13, 0.3))
    covariance = np.zeros((26, 14, 26, 14))
    covariance[:, 0, :, 0] = variance
    verdict = ChiSquareTest(np.column_stack([profit, cost]), covariance).test(weights, value)

    root = np.linalg.cholesky(variance)  # The unknowns: theta, then the standardised change to the profits.
    allowed = np.vstack([EYE, -restrictions()])
    rows = np.block([[-cost, root], [allowed, np.zeros((21, 26))]])
    constant, equality = np.append(profit, np.zeros(21)), np.append(weights, np.zeros(26))
    best = minimize(
        lambda x: (x[13:] @ x[13:], np.append(np.zeros(13), 2 * x[13:])),
        np.zeros(39),
        jac=True,
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": lambda x: rows @ x + constant, "jac": lambda x: rows},
            {"type": "eq", "fun": lambda x: equality @ x - value, "jac": lambda x: equality},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    active = rows @ best.x + constant < 1e-7
    known = np.vstack([allowed[active[26:]], weights])
    rank = np.linalg.matrix_rank
    assert best.fun > 0.5
    assert verdict.statistic == pytest.approx(best.fun, rel=1e-5)
    assert verdict.freedom == active[:26].sum() + rank(known) - rank(np.vstack([known, cost[active[:26]]]))


def test_the_chi_square_test_has_its_size_where_costs_are_estimated_too():
    """Three moments tie at a fixed cost of 3, once a sunk cost of 1 is profiled out, and two hold that."""
    rng, truth, covariance = np.random.default_rng(0), np.zeros((5, 14)), np.zeros((5, 14, 5, 14))
    truth[:, :3] = [[4, 1, 1], [5, 1, 2], [2, 1, -1], [1, 0, 1], [-1, 0, -1]]
    errors = np.array([0.02, 0.01, 0.03, *np.zeros(11)])
    covariance[range(5), :, range(5)] = np.diag(errors**2)
    draws = truth + errors * rng.standard_normal((1000, 5, 14))
    rejected = np.mean([ChiSquareTest(means, covariance).test(EYE[0], 3.0).p_value < 0.1 for means in draws])
    # Where every moment binds, the size is 10% of the draws that violate one at all: here nearly all of them.
    assert rejected == pytest.approx(0.1, abs=3 * np.sqrt(0.1 * 0.9 / 1000))


def test_the_studentised_criterion_leans_towards_the_precise_moment():
    means, covariance = two_sided(0.1)
    means[:, 0], covariance[1, 0, 1, 0] = (-3, 2), 0.2**2
    weights, converged = studentised_weights(means, covariance)
    assert converged
    assert identified_set(means, EYE[:1]).ends.ravel() == pytest.approx([2.5, 2.5])
    assert identified_set(means, EYE[:1], weights).ends.ravel() == pytest.approx([2.8, 2.8])


def test_section_7_loosens_a_slack_moment_and_takes_percentiles():
    means, covariance = two_sided(0.1)
    means = np.vstack([means, [3.2, 1, *np.zeros(12)]])  # An exact moment that caps the draws.
    covariance = np.pad(covariance, ((0, 1), (0, 0), (0, 1), (0, 0)))
    found = identified_set(means, EYE[:2])
    inputs = section7.simulator(means, np.full(3, 100.0), found, EYE[:2], {"one": covariance}, ("one", ()))
    assert inputs.shifts[2] * found.unit == pytest.approx(
        np.array([1, 0, 0.2]) / np.sqrt(2 * np.log(np.log(100)))
    )
    draws = Engine(replications=2000).replicate("draws", section7.draw_bounds, inputs).matrix("one")
    margin = 0.1 * norm.ppf(0.95)  # The percentile's own error is 0.005.
    np.testing.assert_allclose(
        section7.percentile_ends(draws, 0.9), [[2 - margin, 0], [3 + margin, np.inf]], atol=0.015
    )


def test_a_discount_that_cancels_its_sunk_cost_cannot_mend_a_failing_moment():
    means = np.zeros((2, 14))
    means[:, :2] = [[-3, -1], [2, 1]]
    means[0, [7, 11]] = 0.3, -(0.1 + 0.2)  # Their sum is -6e-17.
    means[1, 7], means[1, 11] = 0.3, -0.3
    means[:, 2] = 0.3
    found = identified_set(means, EYE[:1])
    assert found.violation == pytest.approx([0.5, 0.5])
    assert found.ends[1] == pytest.approx([2.5])

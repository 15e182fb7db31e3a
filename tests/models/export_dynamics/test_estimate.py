from functools import cache

import numpy as np
import pandas as pd
import pytest

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics import MODEL
from tradeflow.models.export_dynamics.fit.bootstrap import interval
from tradeflow.models.export_dynamics.fit.calibration import first_start
from tradeflow.models.export_dynamics.fit.criterion import BOUNDS
from tradeflow.models.export_dynamics.fit.targets import choose_targets, measure
from tradeflow.models.export_dynamics.options import Options, SimulationOptions
from tradeflow.models.export_dynamics.sample.moments import data_moments
from tradeflow.models.export_dynamics.theory.measures import moments
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST
from tradeflow.models.export_dynamics.theory.steady_state import steady_state
from tradeflow.panel.panel import Panel
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes

WRONG_START = {
    "exit_decay": 4,
    "exit_floor": 0.05,
    "entrant_mean": -0.1,
    "sunk_cost": 0.3,
    "continuation_cost": 0.01,
    "entry_cost": 2,
    "alpha": 0.3,
    "tradable_weight": 0.2,
}


def estimate(panel=None, replications=0, exhibits=False, **options):
    engine = Engine(replications=replications)
    return MODEL.estimate(panel, Options.parse({"starts": 1} | options), engine, exhibits=exhibits)


@cache
def simulated(**design):
    return MODEL.simulate(SimulationOptions.parse(design), np.random.default_rng(0))


def census(rows):
    """From (firm, year, sales, employment, exports[, responded])."""
    names = ["firm", "year", "total_sales", "employment", "value", "responded"][: len(rows[0])]
    frame = pd.DataFrame(rows, columns=names).astype(
        {"total_sales": float, "employment": float, "value": float}
    )
    records = frame.loc[frame["value"] > 0, ["firm", "year", "value"]].assign(destination="USA")
    return Panel.in_memory(records, frame.drop(columns="value").dropna(subset="total_sales"))


def spread_out(inputs, index, rng):
    return {"trade": float(index), "rho": float(index)}


def customs(histories, first=2010):
    """From a string for each firm, with x in the years in which it exports."""
    rows = [
        (f"f{k}", first + t)
        for k, marks in enumerate(histories)
        for t, mark in enumerate(marks)
        if mark == "x"
    ]
    frame = pd.DataFrame(rows, columns=["firm", "year"])
    return Panel.in_memory(frame.assign(destination="USA", value=1.0 + np.arange(len(frame))))


def test_the_papers_targets_return_table_2_from_a_wrong_start():
    found = estimate(**WRONG_START)
    assert found.converged
    for name in WRONG_START:  # Table 2 and the targets are both rounded to two or three figures.
        assert found.estimates[name].value == pytest.approx(getattr(SUNK_COST, name), rel=0.01), name


@pytest.mark.parametrize("distribution", [("plant_shares",), ("sales_persistence", "sales_dispersion")])
def test_a_models_own_moments_return_its_parameters(distribution):
    truth = {"rho": 0.75, "sigma_epsilon": 0.28, "sigma_kappa_small": 3.5, "sigma_kappa_large": 0.8}
    truth |= {
        "sunk_cost": 0.09,
        "continuation_cost": 0.02,
        "exit_floor": 0.03,
        "alpha": 0.15,
        "entry_cost": 1.2,
    }
    own = moments(steady_state(SUNK_COST.changed(nodes=100, **truth)))
    names = [
        "five_year_exit",
        "startup_share",
        "shutdown_share",
        "stopper_rate",
        "participation_all",
        "plants",
    ]
    names += ["participation_by_size", "tradable_share", "labour_share", *distribution]
    found = estimate(**{name: own[name] for name in names})
    assert {name: found.estimates[name].value for name in truth} == pytest.approx(truth, rel=1e-4)


def test_a_starting_value_does_not_move_the_truncation_unless_it_is_held():
    shares = moments(steady_state(SUNK_COST))["participation_by_size"]
    options = Options.parse({"sigma_kappa_large": 1.5, "participation_by_size": shares})
    held = options.model_copy(update={"hold": ("sigma_kappa_large",)})
    assert [first_start(each, choose_targets(None, each)).kappa_bound for each in (options, held)] == [6, 15]


def test_very_persistent_sales_get_a_grid_that_is_fine_enough():
    found = estimate(sales_persistence=0.99, sales_dispersion=2, shutdown_share=0.04, startup_share=0.03)
    assert found.converged and found.estimates["rho"].value == pytest.approx(0.99, abs=0.005)


def test_an_interval_is_normal_and_cut_to_the_parameters_range():
    draws = Engine(replications=3).replicate("draws", spread_out, None)
    growth, rho = (interval(0.5, draws, name, 0.95, "") for name in ("trade", "rho"))
    assert (growth.se, growth.lower, growth.upper) == pytest.approx((1, -1.46, 2.46), abs=1e-3)
    assert (rho.lower, rho.upper) == (0, 0.995)


def test_options_for_the_datas_growth_are_said_to_be_idle_without_a_census():
    assert "tariff_change had no effect" in estimate(tariff_change=-5).warnings[0]


def test_options_for_the_records_are_said_to_be_idle_without_them():
    assert estimate(home="COL", digits=4).warnings == [
        "Without records, home had no effect.",
        "The option digits has no effect: this model sums over products.",
    ]


def test_zeta_is_calibrated_to_the_growth_of_plant_size():
    found = estimate(variant="K+A+sigma", size_growth=-20.3, exhibits=True)
    changes = next(exhibit.frame for exhibit in found.exhibits if exhibit.name == "changes")
    assert changes.set_index("measure").loc["Workers per plant", "change"] == pytest.approx(-20.3)
    assert 0.889 < found.estimates["zeta"].value < 0.95


def test_recalibrated_to_another_theta_trade_grows_about_as_much():
    """The paper's footnote 24."""
    assert estimate(theta=8).estimates["trade"].value == pytest.approx(
        estimate().estimates["trade"].value, abs=1
    )


def test_targets_that_cannot_be_met_are_named_and_the_run_has_not_converged():
    found = estimate(labour_share=0.9)
    assert not found.converged
    assert "misses" in found.warnings[0] and "labour_share" in found.warnings[0]


def test_a_large_simulated_census_returns_the_truth_within_three_standard_errors():
    simulation = simulated(firms=60_000, sunk_cost=0.08, rho=0.72, sigma_epsilon=0.3, iceberg_after=0.6)
    found = estimate(Panel.in_memory(simulation.records, simulation.attributes), 30, **simulation.options)
    assert len(found.draws) == 30 and found.draws["intensity"].nunique() == 1
    for name, truth in simulation.truth.items():
        # Every exporter has the same intensity, so what follows from it alone has no sampling error.
        assert abs(found.estimates[name].value - truth) < 3 * (found.estimates[name].se or 1e-9), name
    # Inflated standard errors would pass any estimate.
    for name in BOUNDS.keys() & simulation.truth.keys():
        assert 3 * found.estimates[name].se < 0.15 * abs(simulation.truth[name]), name
    assert found.estimates["trade"].se < 0.5


@pytest.mark.parametrize("design", [{"variant": "no-sunk-cost"}, {"nonresponse": 0.4}])
def test_simulated_plants_have_the_moments_that_the_model_computes(design):
    simulation, options = simulated(firms=15_000, **design), SimulationOptions.parse(design)
    evidence = measure(Panel.in_memory(simulation.records, simulation.attributes), Options())
    rng, firms = np.random.default_rng(0), evidence.firm_sums.matrix.shape[1]
    draws = [data_moments(evidence.firm_sums, rng.poisson(1, firms)) for _ in range(60)]
    model = moments(steady_state(options.parameters()))
    compared = model.keys() & evidence.moments.keys()
    assert len(compared) >= 14
    for name in compared:
        se = np.nanstd([draw[name] for draw in draws], axis=0)
        assert np.all(np.abs(evidence.moments[name] - model[name]) < 4 * se + 1e-9), name


def test_the_moments_of_a_small_census_are_those_worked_out_by_hand():
    rows = [("big", 2000, 1000, 200, 100), ("big", 2001, 1000, 200, 0), ("dies", 2000, 50, 10, 0)]
    rows += [("stays", 2000, 600, 150, 60), ("stays", 2001, 800, 160, 200), ("born", 2001, 100, 30, 0)]
    rows += [("small", 2000, 350, 40, 0), ("small", 2001, 100, 10, 0)]
    found = measure(census(rows), Options(min_firms=1)).moments
    expected = {"stopper_rate": 1 / 2, "startup_share": 30 / 400, "shutdown_share": 10 / 400}
    expected |= {
        "intensity_before": 0.1,
        "intensity_after": 0.25,
        "participation_all": 0.5,
        "mean_employment": 100,
    }
    expected |= {"observed_trade": 100 * np.log(0.1 / 0.08), "observed_participation": 100 * np.log(0.5)}
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert found["observed_premium"] == pytest.approx(0)
    assert np.isnan(found["five_year_exit"])


def test_non_respondents_export_as_respondents_of_their_size_do():
    rows = [("a", 2000, 30, 5, 6, "1"), ("b", 2000, 10, 5, 0, "1"), ("c", 2000, 40, 5, 0, "no")]
    rows += [("d", 2000, 120, 300, 0, "yes"), ("e", 2000, 40, 5, 9, "0")]
    evidence = measure(census(rows), Options(min_firms=1))
    assert evidence.moments["participation_all"] == pytest.approx(2 / 5)
    assert evidence.moments["export_share"] == pytest.approx(6 * 120 / 40 / 240)
    assert [(rule.flows, rule.value) for rule in evidence.sample.left_out] == [(1, 9)]


def test_a_gap_is_not_an_exit_and_an_exporter_without_attributes_is_counted():
    rows = [("gap", year, 10, 5, 0) for year in (2000, 2002)] + [("lost", 2001, None, None, 7)]
    rows += [("on", year, 10, 5, 1) for year in (2000, 2001, 2002)]
    evidence = measure(census(rows), Options(min_firms=1))
    assert evidence.moments["shutdown_share"] == evidence.moments["startup_share"] == 0
    assert [(rule.flows, rule.value) for rule in evidence.sample.left_out] == [(1, 7)]
    assert "left out" in evidence.sample.warnings[0]


def test_a_resample_weights_whole_firms():
    panel, twice = customs(["xxx", "x..", ".xx", "x.x"]), customs(["xxx", "x..", "x..", "x.x"])
    options = Options(min_firms=1)
    weighted = data_moments(measure(panel, options).firm_sums, np.array([1, 2, 0, 1]))
    assert weighted["exporter_exit"] == measure(twice, options).moments["exporter_exit"] == 3 / 5


def test_customs_records_alone_give_turnover_and_the_rest_is_said_to_be_the_papers():
    panel = customs(["xx", "xx", "x.", ".x"] * 30)
    found = estimate(panel, 3, exhibits=True, potential_firms=400, productivity_fit="size-classes")
    assert found.conventions["Targets from the records"] == "participation_all, exporter_exit."
    assert "five_year_exit" in found.conventions["Targets from the paper"]
    fit = next(exhibit.frame for exhibit in found.exhibits if exhibit.name == "data_moments")
    assert fit.loc[fit["role"] == "matched", "model"].tolist() == pytest.approx([1 / 3, 90 / 400])
    assert found.estimates["exit_floor"].se is None and found.estimates["sunk_cost"].se > 0


@pytest.mark.parametrize(
    ("panel", "options", "reason"),
    [
        (lambda: customs(["x...x"] * 30), {}, "two consecutive years"),
        (lambda: customs(["xx"] * 30), {}, "some stop"),
        (lambda: customs(["xx", "x."] * 30), {"potential_firms": 10}, "must be larger"),
        (lambda: customs(["xx", "x."] * 30), {"base_year": 1999}, "no year 1999"),
        (lambda: customs(["xx", "x."] * 30), {"home": "United States"}, "No exports are left"),
        (lambda: census([("a", 2000, 1, 5, 900), ("b", 2000, 1, 5, 0)]), {"min_firms": 1}, "currency"),
        (lambda: census([("a", 2000, 10, 5, 9), ("b", 2000, 1, 5, 0)]), {"min_firms": 1}, "more than half"),
    ],
)
def test_a_panel_that_gives_no_target_is_refused_with_the_reason(panel, options, reason):
    assert reason in MODEL.obstacle(panel(), Options.parse(options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": 4}, "risk_aversion"),
        ({"potential_firms": 400}, "needs customs records"),
        ({"variant": "K+B"}, "no variant 'B'"),
        ({"tax_export": 0.2}, "variant=corporate-tax"),
        ({"stopper_rate": 0.2, "exporter_exit": 0.3}, "Give one of them"),
        ({"variant": "no-sunk-cost", "stopper_rate": 0.2}, "not free here"),
    ],
)
def test_options_that_would_mislead_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(**options)


def test_a_census_reports_both_methods_and_sectors_at_fixed_weights():
    simulation = simulated(firms=5000)
    attributes = simulation.attributes.assign(sector=lambda rows: rows["firm"].str[-1])
    panel = Panel.in_memory(simulation.records, attributes)
    found = estimate(panel, exhibits=True, foreign_growth=10, tariff_change=-5, **simulation.options)
    assert found.comparison.method == "paper"
    assert abs(found.comparison.values["rho"] - found.estimates["rho"].value) > 1e-4
    shown = {exhibit.name: exhibit for exhibit in found.exhibits}
    growth = shown["growth"].frame
    assert growth["trade"].tolist() == pytest.approx(
        growth[["intensity", "participation", "premium"]].sum(axis=1).tolist()
    )
    assert growth["trade"][0] == pytest.approx(found.estimates["observed_trade"].value)
    assert growth["elasticity"][0] == pytest.approx(1 + (growth["export_ratio"][0] - 10) / 5)
    sizes = attributes.groupby(["year", "sector"])["employment"].mean().groupby("year").mean()
    even = shown["plant_size"].plots[0].series[2].frame["y"]
    assert even.tolist() == pytest.approx((100 * np.log(sizes / sizes.iloc[0])).tolist())


def test_moments_do_not_depend_on_partitioning(tmp_path, client):
    simulation = simulated(firms=1000, nonresponse=0.2)
    simulation.attributes.to_csv(tmp_path / "firms.csv", index=False)
    parts = [
        simulation.records.assign(product=f"8{k}1010", value=lambda rows: rows["value"] / 3) for k in range(3)
    ]
    found = []
    for rows in (500, 10**6):
        with Cluster(ClusterSettings()) as cluster:
            settings = RecordOptions(attributes=tmp_path / "firms.csv")
            panel = ingest(
                [pd.concat(parts)], tmp_path / str(rows), {}, settings, cluster, Sizes(bucket_rows=rows)
            )
            found.append((len(panel.partitions("firm")), measure(panel, Options()).moments))
    assert found[0][0] > found[1][0]
    assert sum(np.isfinite(moment).all() for moment in found[0][1].values()) >= 20
    np.testing.assert_equal(found[0][1], found[1][1])
    assert found[0][1]["participation_all"] == pytest.approx(0.18, abs=0.04)

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics import MODEL
from tradeflow.models.export_dynamics.options import CounterfactualOptions, Options
from tradeflow.panel.panel import Panel

QUICK = {"nodes": 60, "horizon": 60}


def solve(**options):
    return MODEL.counterfactual(None, CounterfactualOptions.parse(options), Engine())


def table(findings, name):
    return next(each.frame for each in findings.exhibits if each.name == name and hasattr(each, "frame"))


def written(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text.replace(" ", "\n"), encoding="utf-8")
    return path


def test_without_records_no_cluster_starts_and_inferred_inputs_are_stated(monkeypatch):
    import distributed

    monkeypatch.delattr(distributed.Client, "__init__")
    result = tradeflow.counterfactual("export-dynamics")
    assert result.estimates.loc["trade", "value"] == pytest.approx(71.7, abs=1)
    assert {"Inferred, not printed: kappa_bound", "Inferred, not printed: mean_employment"} <= set(
        result.findings.conventions
    )


def test_variants_combine_in_any_spelling_and_fixed_cost_is_table_4s_column():
    column, combined = solve(variant="fixed-cost"), solve(variant="k+A,sigma,no-sunk-cost")
    assert column.estimates == combined.estimates
    assert column.estimates["trade"].value == pytest.approx(55.4, abs=1)


def test_no_change_in_costs_changes_nothing():
    found = solve(iceberg_after=0.738, transition=True, **QUICK)
    assert [estimate.value for estimate in found.estimates.values()] == pytest.approx([0] * 6, abs=1e-6)


def test_a_path_is_followed_with_its_surprises(tmp_path):
    found = solve(
        path=written(tmp_path, "year,iceberg,surprise 2001,0.738, 2002,0.7,-0.05 2003,0.6,"), **QUICK
    )
    path = table(found, "transition")
    assert path["year"][0] == 2001
    assert path["iceberg"][:5].tolist() == pytest.approx([0.738, 0.65, 0.6, 0.6, 0.6])
    assert found.estimates["trade"].value == pytest.approx(
        solve(iceberg_after=0.6, nodes=60).estimates["trade"].value
    )


def test_a_series_is_fitted_and_sets_the_trend(tmp_path):
    series = written(
        tmp_path, "year,trade,intensity 1990,5,10 1991,5.4, 1992,6.1,11.3 1993,6.2, 1994,6.6,11.9"
    )
    found = solve(series=series, **QUICK)
    path = table(found, "transition")[:5]
    assert path["intensity"][[2, 4]].tolist() == pytest.approx(100 * np.log([1.13, 1.19]))
    assert path["trade"][[1, 3]].tolist() == pytest.approx(100 * np.log([1.08, 1.24]), abs=0.05)
    slope = np.polyfit(
        [0, *path.index, *-path.index], [0, *path["observed_trade"], *-path["observed_trade"]], 1
    )[0]
    assert found.estimates["trade"].value == pytest.approx(4 * slope)


@pytest.mark.parametrize("gamma", [0.1, 1.5, 2, 5])
def test_a_steady_state_in_which_cheaper_trade_lowers_consumption_is_flagged_as_unstable(gamma):
    found = solve(gamma=gamma, nodes=60)
    assert ("unstable" in found.summary) == (found.estimates["consumption"].value < 0) == (gamma >= 2)
    if gamma >= 2:
        with pytest.raises(InputError, match="no transition"):
            solve(gamma=gamma, transition=True, **QUICK)


def test_a_horizon_without_a_transition_is_refused():
    with pytest.raises(InputError, match="only in a transition"):
        solve(horizon=100)


def test_an_iceberg_cost_typed_in_percent_is_refused():
    with pytest.raises(InputError, match="as shares"):
        solve(iceberg_after=52.9, nodes=60)


def test_a_short_horizon_is_warned_of():
    assert "Raise horizon" in solve(phase_in=5, horizon=20, nodes=60).warnings[0]


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("path", "year,iceberg 2001,0.7 2003,0.6", "line 3: the year before 2003 is missing"),
        ("path", "year,iceberg 2002,0.7 2001,0.7 2002,0.6", "line 4: year 2002 is listed twice"),
        ("path", "year,iceberg 2001,0.7 2002,", "line 3: the iceberg cost is missing"),
        ("path", "year,iceberg,surprize 2001,0.7,0.1", "'surprize', which would be ignored"),
        ("series", "year,trade,intensity 2001,5, 2002,6,10", "no intensity in its first year"),
        ("series", "year,trade 2001,5 2002,-6", "line 3: trade must be positive"),
        ("series", "year,trade 2001,1 2002,90", "No iceberg cost"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, option, text, message):
    with pytest.raises(InputError, match=message):
        solve(**{option: written(tmp_path, text)}, **QUICK)


def test_totals_are_spliced_and_wholesale_margins_removed(tmp_path):
    text = "year,classification,exports,shipments,wholesale_margin 1996,SIC,8,100,0.08 1997,SIC,10,110, "
    path = written(tmp_path, text + "1997,NAICS,10,100, 1998,NAICS,12,120,0.1")
    totals = table(MODEL.estimate(None, Options(aggregates=path, starts=1), Engine()), "totals")
    assert totals["shipments"].tolist() == pytest.approx([100, 110, 132])
    assert totals["adjusted_share"].tolist() == pytest.approx([0.08 / 1.08, 10 / 110 / 1.09, 12 / 132 / 1.1])


def test_an_estimate_feeds_the_counterfactual_draw_by_draw(client):
    simulation = MODEL.simulate(MODEL.simulation_options(firms=3000), np.random.default_rng(0))
    panel = Panel.in_memory(simulation.records, simulation.attributes)
    estimate = tradeflow.estimate("export-dynamics", panel, replications=3, starts=1, nodes=60)
    same = tradeflow.counterfactual("export-dynamics", estimate, transition=True, horizon=60)
    names = ["trade", "participation", "consumption"]
    assert estimate.draws[names].count().tolist() == [3, 3, 3]
    pd.testing.assert_frame_equal(same.draws[names], estimate.draws[names])
    assert same.estimates.loc["trade", "value"] == pytest.approx(estimate.estimates.loc["trade", "value"])
    assert same.estimates.loc["welfare", "se"] > 0
    other = tradeflow.counterfactual("export-dynamics", estimate, iceberg_after=0.7, theta=4.5)
    assert (other.draws["trade"] < 20).sum() == 3 and "theta changed" in other.findings.warnings[0]


def test_the_coffee_records_give_their_own_exit_rate(real_data, client, tmp_path):
    panel = tradeflow.ingest(real_data / "colombia-coffee" / "exports.xlsx", out=tmp_path / "panel")
    result = tradeflow.estimate("export-dynamics", panel, replications=0, starts=1, home="COL")
    turnover, fit = result.tables["turnover"].dropna(subset="gone_next_year"), result.tables["data_moments"]
    assert result.converged and result.verdict == "unsupported" and "new exporter" in result.warnings[0]
    assert fit["model"][0] == pytest.approx(
        np.average(turnover["gone_next_year"], weights=turnover["distinct_firms"])
    )

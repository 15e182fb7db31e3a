import numpy as np
import pandas as pd
import pytest

from tests.models.export_dynamics.test_estimate import census, customs, estimate, simulated
from tradeflow.models.export_dynamics.fit.targets import choose_targets, measure
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.sample.moments import data_moments
from tradeflow.panel.panel import Panel


def year_of(year, exporters, employment=5, responded=1):
    """Ten firms, of which the first `exporters` export a fifth of their sales."""
    return [(f"f{k}", year, 10, employment, 2 * (k < exporters), responded) for k in range(10)]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (year_of(2000, 5) + year_of(2010, 2), "fewer than 3 exporters"),
        (year_of(2000, 2) + year_of(2010, 5), "fewer than 3 exporters"),
        (year_of(2000, 5) + year_of(2010, 5) + [("silent", 2010, 900, 300, 0, 0)], "no respondents"),
    ],
)
def test_growth_is_not_measured_from_a_year_that_cannot_show_it(rows, reason):
    options = Options(min_firms=3)
    evidence = measure(census(rows), options)
    assert not [name for name in evidence.moments if name.startswith("observed_")]
    assert choose_targets(evidence, options).sources["intensity_after"] == "paper"
    assert reason in evidence.sample.warnings[0]


def test_a_year_without_employment_is_not_the_final_year():
    evidence = measure(
        census(year_of(2000, 3) + year_of(2005, 6) + year_of(2010, 9, None)), Options(min_firms=3)
    )
    assert evidence.sample.years == (2000, 2005)
    assert evidence.moments["observed_trade"] == pytest.approx(100 * np.log(2))
    assert [rule.flows for rule in evidence.sample.left_out] == [9]


def test_a_release_of_the_datas_growth_rests_on_the_final_years_exporters_even_if_they_give_no_target():
    simulation = simulated(firms=5000)
    final = simulation.records["year"] == 2007
    records = pd.concat([simulation.records[~final], simulation.records[final].head(2)])
    found = estimate(Panel.in_memory(records, simulation.attributes), min_firms=2, intensity_after=0.15)
    assert "observed_trade" in found.estimates and found.support == (2, 1)


def test_a_firm_that_exports_all_but_a_rounding_error_has_no_domestic_sales():
    rows = [("a", 2000, np.e, 5, 0), ("b", 2000, np.e**3, 5, 0), ("all", 2000, 0.1 + 0.2, 5, 0.3)]
    assert measure(census(rows), Options(min_firms=1)).moments["sales_dispersion"] == pytest.approx(1)


def test_participation_among_potential_firms_has_its_binomial_error():
    firm_sums = measure(customs(["x"] * 40), Options(potential_firms=400)).firm_sums
    rng = np.random.default_rng(0)
    draws = [data_moments(firm_sums, firm_sums.resample(rng))["participation_all"] for _ in range(800)]
    # Four standard errors of a deviation from 800 draws are 10%.
    assert np.std(draws) == pytest.approx(np.sqrt(0.1 * 0.9 / 400), rel=0.1)


def test_the_last_census_of_a_long_simulation_is_not_taken_for_mass_death():
    years = np.unique(simulated(firms=100, years=20).attributes["year"])
    assert years[-1] - years[-2] > 5

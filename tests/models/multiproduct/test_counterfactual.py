import numpy as np
import pandas as pd
import pytest

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import MODEL, CounterfactualOptions
from tradeflow.models.multiproduct.theory.equations import PAPER, access_shift
from tradeflow.models.multiproduct.theory.equilibrium import Technology, World, calibrate, solve_equilibrium
from tradeflow.results.exhibits import Support, Table
from tradeflow.results.findings import Account, Estimate, Findings
from tradeflow.results.result import Result

TECHNOLOGY = Technology(2.59, 1.72, 0.33)
COUNTRIES = ["ARG", "BRA", "DEU", "FRA", "JPN", "NAM"]
ABROAD = 1 - np.eye(6)


def flows_of(balanced=False):
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 0.7, 6)
    flows = np.outer(size, size) * rng.lognormal(0, 0.5, (6, 6)) + 20 * np.diag(size)
    return flows + flows.T if balanced else flows


FLOWS = flows_of()
GDP = 3 * FLOWS.sum(axis=1)
WORLD = World(FLOWS, GDP, 0.5 * (FLOWS.sum(axis=0) - FLOWS.sum(axis=1)))


@pytest.fixture
def flows_file(table_file):
    def write(flows=FLOWS, name="flows"):
        return table_file(name, exporter=np.repeat(COUNTRIES, 6), importer=COUNTRIES * 6, trade=flows.ravel())

    return write


def run(source=None, **options):
    engine = Engine(replications=len(source.draws) if source else 0)
    findings = MODEL.counterfactual(source, CounterfactualOptions.parse(options), engine)
    return findings, {one.name: one.frame for one in findings.exhibits if isinstance(one, Table)}


def test_the_papers_shocks_as_shifts_of_trade():
    shifts = access_shift(np.array([0.85, 1.0]), np.array([-1.16, -1.16 * 1.3]), -1.16, 1.76, 1.72)
    assert shifts == pytest.approx([1.1241, 1.1389], abs=1e-4)
    assert PAPER.nu == pytest.approx([2.192, 2.408])


def test_no_shock_changes_nothing():
    found = solve_equilibrium(WORLD, TECHNOLOGY, np.ones((6, 6)))
    assert np.array(found[:4]) == pytest.approx(1, abs=1e-12)
    assert found.flows == pytest.approx(FLOWS, rel=1e-12)


def test_markets_clear_and_footnote_44_holds_once_mended():
    found, base = solve_equilibrium(WORLD, TECHNOLOGY, 1 + 0.3 * ABROAD), calibrate(WORLD, TECHNOLOGY)
    output, absorption = found.flows.sum(axis=1), found.flows.sum(axis=0)
    sigma, (elasticity, theta, beta) = 1 + 2.59 / 1.72, TECHNOLOGY
    assert absorption - output == pytest.approx(base.absorption - base.output, abs=1e-8)
    wages = found.wage * base.labour_income
    spending = wages + output / (theta * sigma) + WORLD.deficit
    in_access_costs, in_production = (
        (theta - 1) / (theta * sigma) * output,
        beta * (sigma - 1) / sigma * output,
    )
    assert in_access_costs + in_production + (
        1 - base.gamma
    ) * spending - WORLD.deficit + absorption - output == pytest.approx(wages, rel=1e-9)
    assert wages.sum() == pytest.approx(base.labour_income.sum())
    domestic = found.flows.diagonal() / absorption / (FLOWS.diagonal() / base.absorption)
    expected = ((absorption / base.absorption / found.wage) ** (theta - 1) / domestic) ** (
        1 / (beta * elasticity)
    )
    assert found.wage / found.price == pytest.approx(expected, rel=1e-9)


def test_with_balanced_trade_welfare_is_arkolakis_costinot_and_rodriguez_clares():
    world = World(flows := flows_of(balanced=True), 3 * flows.sum(axis=1))
    found = solve_equilibrium(world, TECHNOLOGY, 1 + 0.3 * ABROAD)
    domestic = found.flows.diagonal() / found.flows.sum(axis=0) / (flows.diagonal() / flows.sum(axis=0))
    assert found.real_wage == pytest.approx(
        domestic ** (-calibrate(world, TECHNOLOGY).gamma / (0.33 * 2.59)), rel=1e-9
    )
    assert found.real_spending == pytest.approx(found.real_wage, rel=1e-9)


def test_an_access_cost_has_an_equivalent_iceberg_cost(flows_file, table_file):
    pair = {"exporter": ["ARG"], "importer": ["NAM"]}
    changes = (
        {"access_cost_ratio": [0.5]},
        {"iceberg_ratio": [0.5 ** (0.72 / 2.59)]},
        {"log_partial_effect": [0.72 * np.log(2)]},
    )
    found = [run(flows=flows_file(), shocks=table_file("shock", **pair, **change))[1] for change in changes]
    for tables in found[1:]:
        assert tables["welfare"]["shock"].to_numpy() == pytest.approx(
            found[0]["welfare"]["shock"].to_numpy(), abs=1e-8
        )
    flows = found[0]["flows"]
    assert flows.loc[(flows["shock"] / flows["baseline"]).idxmax(), ["exporter", "importer"]].tolist() == [
        "ARG",
        "NAM",
    ]


def test_the_experiments_stand_in_the_ratios_of_table_5(flows_file, table_file):
    findings, _ = run(flows=flows_file(), accounts=table_file("accounts", country=COUNTRIES, gdp=GDP))
    gain = {name.removeprefix("welfare."): estimate.value for name, estimate in findings.estimates.items()}
    assert gain["delta"] / gain["access"] == pytest.approx(1.116, abs=0.01)
    assert gain["tariffs"] / gain["access"] == pytest.approx(1.8 / 2.02, abs=0.03)
    assert 0 < gain["access_overseas"] < gain["access"]
    assert not any("whole economy" in warning for warning in findings.warnings)
    assert any("whole economy" in warning for warning in run(flows=flows_file())[0].warnings)


def test_missing_domestic_sales_come_from_output_or_from_gdp(flows_file, table_file):
    flows = flows_of(balanced=True)
    output, lacking = flows.sum(axis=1), flows.copy()
    lacking[0, 0] = lacking[1, 1] = np.nan
    accounts = table_file("accounts", country=COUNTRIES, gdp=3 * output, output=[output[0]] + [np.nan] * 5)
    findings, tables = run(flows=flows_file(lacking), accounts=accounts)
    assert tables["baseline"]["output"].to_numpy() == pytest.approx(output)
    assert "output of BRA is inferred" in findings.warnings[0]


def test_merged_countries_trade_among_themselves_at_home(flows_file, table_file):
    accounts = table_file("accounts", country=["DEU", "FRA"], group=["EU", "EU"])
    tables = run(flows=flows_file(), accounts=accounts)[1]
    assert tables["flows"].query("exporter == importer == 'EU'")["baseline"].item() == pytest.approx(
        FLOWS[2:4, 2:4].sum()
    )
    assert tables["baseline"].set_index("country").loc["EU", "continent"] == "Europe"


def test_an_entrepot_whose_flows_outweigh_its_gdp_is_announced(flows_file, table_file):
    accounts = table_file("accounts", country=COUNTRIES, gdp=GDP * [0.17, 1, 1, 1, 1, 1])
    assert any("For ARG" in warning for warning in run(flows=flows_file(), accounts=accounts)[0].warnings)


def run_with_draws(delta, theta=1.72):
    values = {"delta.LAC": float(np.median(delta)), "alpha": 1.76, "theta": 1.72}
    draws = pd.DataFrame({"replication": range(len(delta))} | values | {"delta.LAC": delta, "theta": theta})
    findings = Findings(
        summary="",
        estimates={k: Estimate(v) for k, v in values.items()},
        support=Support(500, 0.1),
        draws=draws,
    )
    return Result(findings, Account(model="multiproduct", task="estimate", title=""))


def test_draws_become_intervals_on_welfare(flows_file):
    findings, tables = run(run_with_draws([-1.2, -1.16, -1.12]), flows=flows_file())
    ends = [
        run(flows=flows_file(), delta=delta)[0].estimates["welfare.delta"].value for delta in (-1.12, -1.2)
    ]
    assert (
        findings.estimates["welfare.delta"].lower,
        findings.estimates["welfare.delta"].upper,
    ) == pytest.approx(ends)
    inside = tables["welfare_intervals"].query("experiment == 'delta'").eval("lower < gain < upper")
    assert inside.sum() == len(tables["welfare"]) > 0


def test_one_wild_draw_of_theta_does_not_move_the_others(flows_file):
    source = run_with_draws([-1.16] * 5, theta=[1.5, 1.6, 1.72, 1.9, 4])
    found = run(source, flows=flows_file(), level=0.5)[0].estimates["welfare.access"]
    ends = [run(flows=flows_file(), theta=theta)[0].estimates["welfare.access"].value for theta in (1.6, 1.9)]
    assert (found.lower, found.upper) == pytest.approx(ends)


def test_draws_without_an_equilibrium_are_said_to_shorten_the_intervals(flows_file):
    findings, _ = run(run_with_draws([-1.16] * 3, theta=[1.6, 1.72, 50]), flows=flows_file())
    assert any("no equilibrium at 1 of 3 draws" in warning for warning in findings.warnings)


def test_options_that_would_be_ignored_are_refused(flows_file):
    with pytest.raises(InputError, match="tariff_cut sizes"):
        run(flows=flows_file(), shocks=flows_file(), tariff_cut=0.1)
    with pytest.raises(InputError, match="`delta` gives one"):
        run(run_with_draws([-1.16]), flows=flows_file(), region="LAC", delta=-1)


def test_infinite_trade_is_an_unbounded_gain_not_a_lost_draw(flows_file):
    findings, _ = run(run_with_draws([-1.0, -1.1, -2.2]), flows=flows_file())
    assert findings.estimates["welfare.delta"].upper == np.inf
    assert "welfare.delta" not in run(flows=flows_file(), delta=-2.2)[0].estimates


@pytest.mark.parametrize(
    ("flows", "accounts", "reason"),
    [
        (FLOWS * ABROAD, None, "Domestic sales are missing"),
        (-FLOWS, None, "line 2.* negative"),
        (FLOWS, {"country": COUNTRIES, "gdp": GDP / 1000}, "same unit"),
        (FLOWS, {"country": COUNTRIES[1:], "gdp": GDP[1:]}, "no gdp for ARG"),
        (FLOWS, {"country": ["ARG", "ARG"], "group": ["A", "B"]}, "line 3: country 'ARG' is listed twice"),
    ],
)
def test_faulty_inputs_are_refused(flows_file, table_file, flows, accounts, reason):
    with pytest.raises(InputError, match=reason):
        run(flows=flows_file(flows), accounts=accounts and table_file("accounts", **accounts))


def test_the_armington_case_matches_statas_ge_gravity(real_data):
    path = real_data / "world-trade" / "wiod-2000-eu-enlargement.csv"
    _, tables = run(flows=path, shocks=path, trade_elasticity=4, theta=1, beta=1, welfare="real-spending")
    both = (
        pd.read_csv(path)
        .merge(tables["flows"])
        .merge(tables["welfare"].rename(columns={"country": "exporter", "shock": "gain"}))
    )
    assert len(both) == 44**2
    assert both["shock"].to_numpy() == pytest.approx(both["new_trade"].to_numpy(), rel=1e-5)
    assert 1 + both["gain"].to_numpy() / 100 == pytest.approx(
        both["exporter_welfare_ratio"].to_numpy(), abs=1e-5
    )


def test_the_papers_experiments_run_on_69_countries(real_data):
    findings, tables = run(flows=real_data / "world-trade" / "agtpa.dta", year=2006)
    assert tables["welfare"].shape == (69, 6)
    assert findings.estimates["welfare.delta"].value / findings.estimates[
        "welfare.access"
    ].value == pytest.approx(1.116, abs=0.01)

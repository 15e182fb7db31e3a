import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.models.extended_gravity.reference import JOBS, brute_force, mean_by_moment, random_case
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.tasks.simulate import write_side_tables
from tradeflow.models.extended_gravity import MODEL
from tradeflow.models.extended_gravity.fit import first_stage
from tradeflow.models.extended_gravity.options import DeviationOptions, Options, SimulationOptions
from tradeflow.models.extended_gravity.sample import histories
from tradeflow.models.extended_gravity.sample.rules import draw_sample
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.panel.panel import Panel
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes
from tradeflow.results.exhibits import Table

CASE = random_case(5, firms=60)
CASE.world.borders[8, 0] = CASE.world.borders[0, 8] = True  # Home needs a neighbour for its coefficient.
FILLED = 20  # The moments for which this case has deviations; the others are NaN.


def run(panel, options, replications=0, exhibits=True):
    return MODEL.estimate(panel, Options.parse(options), Engine(replications=replications), exhibits=exhibits)


def tables(findings):
    return {one.name: one.frame for one in findings.exhibits if isinstance(one, Table)}


def simulated(folder, **design):
    simulation = MODEL.simulate(SimulationOptions(**design), np.random.default_rng(0))
    panel = Panel.in_memory(simulation.records, simulation.attributes)
    return panel, write_side_tables(simulation, folder / "records.csv"), simulation


def attributes():
    rng = np.random.default_rng(1)
    table = CASE.cells[["firm", "year"]].drop_duplicates()[CASE.alive.ravel()].reset_index(drop=True)
    columns = {name: rng.lognormal(size=len(table)) for name in ("domestic_sales", "skill_share", "wage")}
    return table.assign(**columns, sector=np.where(table["firm"] < "firm040", "2411", "1510"))


def regressors(cells):
    country = cells["destination"].str[1:].astype(int)
    shared = np.array([[CASE.world.shares(trait, j, 8) for trait in range(4)] for j in range(8)], float)
    return np.column_stack([shared[country], np.log(CASE.gdp)[country], np.eye(6)[cells["year"] - 2000]])


@pytest.mark.parametrize(("alive", "effects"), [("span", False), ("always", True)])
def test_on_customs_alone_moments_follow_from_a_regression_on_dummies(tmp_path, alive, effects):
    def dummies(cells):
        columns = [regressors(cells), np.eye(60)[cells["firm"].str[4:].astype(int)]]
        return np.hstack(columns + [np.eye(8)[cells["destination"].str[1:].astype(int)]] * effects)

    records = CASE.records
    beta = np.linalg.lstsq(dummies(records), np.log(records["value"]))[0]
    fitted = np.exp(dummies(records) @ beta)
    profit = np.exp(dummies(CASE.cells) @ beta) * (fitted @ records["value"]) / (fitted @ fitted) / 4
    living = np.zeros(CASE.alive.shape, bool)
    for firm, years in enumerate(map(np.flatnonzero, CASE.served.any(axis=2))):
        if len(years):
            living[firm, slice(years[0], years[-1] + 1) if alive == "span" else slice(None)] = True
    rows = brute_force(CASE.world, CASE.served, profit.reshape(CASE.served.shape), living, range(8))
    options = CASE.options(tmp_path, profits=False) | {
        "alive": alive,
        "sigma": 4,
        "destination_effects": effects,
    }
    table, _ = MODEL.moments(Panel.in_memory(records), DeviationOptions.parse(options))
    assert table["d_profit"].count() == FILLED
    np.testing.assert_allclose(table[COLUMNS], mean_by_moment(rows), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("errors", ["robust", "clustered"])
def test_with_attributes_the_first_stage_is_least_squares_with_sandwich_errors(tmp_path, errors):
    options = DeviationOptions.parse(CASE.options(tmp_path, profits=False) | {"min_value": 8000})
    sample = draw_sample(Panel.in_memory(CASE.records, attributes()), options)
    design = first_stage.design_of(sample, options)
    stage = first_stage.fit(sample.histories, design, errors)
    flows = CASE.records.merge(attributes()).query("value >= 8000")
    x = np.column_stack(
        [regressors(flows), np.log(flows["domestic_sales"]), flows["skill_share"], np.log(flows["wage"])]
    )
    y, (count, width) = np.log(flows["value"].to_numpy()), x.shape
    beta, bread = np.linalg.lstsq(x, y)[0], np.linalg.inv(x.T @ x)
    scores = pd.DataFrame(x * (y - x @ beta)[:, None])
    if errors == "clustered":
        scores = scores.groupby(flows["firm"].to_numpy()).sum()
    factor = len(scores) / (len(scores) - 1) * (count - 1) / (count - width)
    se = np.sqrt(factor * np.diag(bread @ (scores.T @ scores).to_numpy() @ bread))
    shown, expected = np.flatnonzero(design.names), np.r_[0:5, 11:14]
    assert stage.flows == count < len(CASE.records)
    np.testing.assert_allclose(stage.coefficients[shown], beta[expected], atol=1e-6)
    np.testing.assert_allclose(stage.errors[shown], se[expected], rtol=1e-5)
    assert stage.smearing == pytest.approx(np.exp(y - x @ beta).mean())


def test_weighting_a_firm_twice_is_the_same_as_copying_it(tmp_path):
    def fitted(records, times):
        options = DeviationOptions.parse(CASE.options(tmp_path, profits=False))
        sample = draw_sample(Panel.in_memory(records), options)
        return first_stage.fit(
            sample.histories.gathered(), first_stage.design_of(sample, options), times=times
        )

    records = CASE.records
    firms = sorted(records["firm"].unique())
    copies = records[records["firm"].isin(firms[:10])].assign(firm=lambda rows: "twin of " + rows["firm"])
    weighted = fitted(records, 1 + (np.arange(len(firms)) < 10))
    copied = fitted(pd.concat([records, copies]), None)
    np.testing.assert_allclose(
        weighted.profits.of(np.arange(20)), copied.profits.of(np.arange(20)), rtol=1e-6, equal_nan=False
    )


def test_the_papers_sample_keeps_non_exporters_and_counts_what_it_leaves_out(tmp_path):
    table = attributes()
    steady = [f"firm{n:03}" for n in np.flatnonzero(CASE.alive.all(axis=1) & CASE.served.any(axis=(1, 2)))]
    table = table[(table["firm"] != steady[0]) & ~((table["firm"] == steady[1]) & (table["year"] == 2002))]
    odd = pd.DataFrame(
        {"firm": steady[2], "destination": ["K08", "NOWHERE"], "year": 2001, "value": [7.0, 9.0]}
    )
    records = pd.concat([CASE.records, odd])
    findings = run(Panel.in_memory(records, table), CASE.options(tmp_path, profits=False) | {"sector": "24"})
    kept = CASE.records[(CASE.records["firm"] < "firm040") & ~CASE.records["firm"].isin(steady[:2])]
    left = {rule.reason: rule for rule in findings.left_out}
    assert (findings.sample["firms"], findings.sample["exporters"]) == (38, kept["firm"].nunique())
    assert left["The home country"].value == 7
    assert left["Firms with a gap, or under three years of attributes"].support.firms == 1
    assert sum(rule.flows for rule in left.values()) + len(kept) == len(records)
    assert tables(findings)["export_volumes"]["exports"].sum() == pytest.approx(kept["value"].sum())


def test_descriptive_tables_equal_direct_counts(tmp_path):
    found = tables(run(Panel.in_memory(CASE.records), CASE.options(tmp_path) | {"method": "paper"}))
    counts = np.zeros((2, 4, 2, 2), int)
    for firm, year, j, lag in np.ndindex(60, 6, 8, 2):
        past = [set(np.flatnonzero(CASE.served[firm, year - back])) for back in range(1, lag + 2)]
        seen = year > lag and CASE.alive[firm, year - lag - 1 : year + 1].all()
        if seen and past[-1] and not any(j in bundle for bundle in past):
            links = [CASE.world.extended(j, bundle) for bundle in past]
            for trait in range(4):
                if not CASE.world.shares(trait, j, 8) and not (lag and links[0][trait]):
                    counts[lag, trait, 1 - links[-1][trait]] += [1, CASE.served[firm, year, j]]
    assert found["transitions"][["chances", "entries"]].to_numpy().tolist() == counts.reshape(-1, 2).tolist()
    stayed = CASE.served[:, 1:][CASE.served[:, :-1] & CASE.alive[:, 1:, None]]
    assert found["persistence"]["rate"][0] == pytest.approx(stayed.mean())
    summary = found["summary_statistics"].iloc[0, 2:10].to_numpy(float)
    np.testing.assert_allclose(summary, CASE.records["value"].describe())
    assert len(found["costs"]) >= 12
    assert (found["costs"]["set_lower"] <= found["costs"]["set_upper"]).all()


@pytest.mark.filterwarnings("ignore:There are no deviations")
def test_a_deflator_divides_each_years_values(tmp_path):
    index = pd.Series(100 * 1.5 ** np.arange(6), np.arange(2000, 2006), name="deflator")
    index.rename_axis("year").to_csv(tmp_path / "prices.csv")
    nominal = CASE.records.assign(value=lambda rows: rows["value"] * rows["year"].map(index) / 100)
    options = CASE.options(tmp_path, profits=False)
    real, _ = MODEL.moments(Panel.in_memory(CASE.records), DeviationOptions.parse(options))
    deflated = tradeflow.data_moments("deviations", nominal, deflator=tmp_path / "prices.csv", **options)
    assert real["d_profit"].count() == FILLED
    np.testing.assert_allclose(deflated[COLUMNS], real[COLUMNS], rtol=1e-6)


def test_results_do_not_depend_on_partitions_or_blocks(tmp_path, monkeypatch):
    options, found = CASE.options(tmp_path, profits=False), []
    records = pd.concat([CASE.records.assign(product=code) for code in ("090111", "180100", "240120")])
    for rows, cells in ((10**6, 10**6), (700, 150)):
        monkeypatch.setattr(histories, "BLOCK_CELLS", cells)
        settings = RecordOptions(), Cluster(ClusterSettings()), Sizes(bucket_rows=rows)
        panel = ingest([records.sample(frac=1, random_state=rows)], tmp_path / str(rows), {}, *settings)
        found.append(tables(run(panel, options, replications=3)))
    assert len(panel.partitions("firm")) > 1
    assert found[0].keys() == found[1].keys() and found[0]["moments"]["d_profit"].count() == FILLED
    for name, table in found[0].items():
        pd.testing.assert_frame_equal(table, found[1][name], check_exact=True)


def test_the_set_and_its_intervals_hold_the_true_costs(tmp_path):
    panel, options, simulation = simulated(tmp_path)
    findings = run(panel, options, replications=40)
    for name, cost in zip(PARAMETERS, SimulationOptions().costs, strict=True):
        estimate = findings.estimates[name]
        assert estimate.lower <= estimate.identified[0] <= cost <= estimate.identified[1] < estimate.upper
        assert simulation.truth[name][0] <= cost <= simulation.truth[name][1]
    beside = tables(findings)["intervals"]
    paper = run(panel, options | {"method": "paper"}, replications=40, exhibits=False)
    upper = np.array([estimate.upper for estimate in paper.estimates.values()])[: len(beside)]
    assert [one.identified for one in paper.estimates.values()] == [
        one.identified for one in findings.estimates.values()
    ]
    assert np.median(upper / beside["simulated_countries_upper"]) < 1  # The paper's scale is the smaller.
    assert list(findings.draws)[:3] == ["replication", "fixed_const.set_lower", "fixed_const.set_upper"]


def test_the_first_stage_recovers_simulated_profits(tmp_path):
    panel, options, _ = simulated(tmp_path, observed="attributes", firms=1000, foresight="perfect")
    terms = tables(run(panel, options))["first_stage"].set_index("term")
    for term, truth in {"log GDP": 0.25, "log domestic_sales": 1}.items():
        assert abs(terms.loc[term, "all_flows"] - truth) < 3 * terms.loc[term, "all_flows_se"] < 0.1 * truth


def test_resampling_the_first_stage_widens_the_intervals(tmp_path):
    panel, options, _ = simulated(tmp_path, observed="attributes", firms=200, noise=1.0, foresight="perfect")
    known = run(panel, options, exhibits=False)
    resampled = run(panel, options | {"resample_firms": True}, replications=60, exhibits=False)
    assert resampled.estimates["fixed_const"].upper > known.estimates["fixed_const"].upper
    with pytest.raises(InputError, match="at least 52"):
        run(panel, options | {"resample_firms": True}, replications=10)


def test_the_first_stage_shows_no_cut_off_that_few_firms_pass(tmp_path):
    records = CASE.records
    giant = records["firm"] == records["firm"].value_counts().idxmax()
    scaled = 1000 + 3000 * records["value"] / records["value"].max()
    assert records.loc[giant, "year"].nunique() == 6
    panel = Panel.in_memory(records.assign(value=scaled.mask(giant, 10 * scaled)))
    columns = tables(run(panel, CASE.options(tmp_path, profits=False)))["first_stage"].columns
    assert "from_1000" in columns and "from_5000" not in columns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moment_table": __file__, "discount": 0.95}, "`discount` needs records"),
        ({"moment_table": __file__, "selection": "narrow"}, "`selection` needs records"),
        ({"profits": __file__, "retransformation": "smearing"}, "`retransformation` cannot apply"),
        ({"profits": __file__, "alive": "always"}, "`alive` cannot apply"),
        ({"alive": "always"}, "`alive` cannot apply"),
        ({"instruments": True, "method": "paper"}, "needs the corrected method"),
        ({"resample_firms": True, "covariance": "countries"}, "leave out the first stage's error"),
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(Panel.in_memory(CASE.records, attributes()), options)


def test_an_option_that_is_accepted_and_ignored_says_so(tmp_path):
    def ignored(findings):
        return [warning.split()[2] for warning in findings.warnings if "has no effect" in warning]

    panel, options = Panel.in_memory(CASE.records), CASE.options(tmp_path)
    assert ignored(run(panel, options, exhibits=False)) == []
    assert ignored(run(panel, options | {"year": 2003, "digits": 4}, exhibits=False)) == ["year", "digits"]
    table = JOBS / "extended-gravity-tables" / "table-5.csv"
    assert ignored(run(None, {"moment_table": table, "level": 0.9})) == ["level"]


def test_too_few_firms_get_a_set_but_no_chi_square_interval(tmp_path):
    case = random_case(0, firms=20)
    case = case._replace(profit=case.profit * np.where(case.served, 100, 1))
    findings = run(Panel.in_memory(case.records), case.options(tmp_path), exhibits=False)
    assert np.isnan(findings.estimates["basic"].upper)
    assert "too few for the covariance" in findings.checks["intervals"].says
    assert findings.checks["entries"].outcome == "not-run" and findings.estimates["first_link"].value is None


@pytest.mark.parametrize(
    ("years", "options", "message"),
    [
        ([2016, 2020], {"home": "COL"}, "three years running"),
        ([2016, 2017, 2018], {}, "home=COUNTRY"),
        ([2016, 2017, 2018], {"home": "COL"}, "NY.GDP.MKTP.CD"),
    ],
)
def test_obstacles_name_their_remedy(years, options, message):
    records = pd.DataFrame({"firm": "a", "destination": "USA", "year": years, "value": 1.0})
    assert message in MODEL.obstacle(Panel.in_memory(records), Options.parse(options))
    with pytest.raises(InputError, match=message):
        run(Panel.in_memory(records), options)


def test_a_large_destination_without_gdp_is_an_error(tmp_path):
    options = CASE.options(tmp_path, profits=False)
    countries = pd.read_csv(options["countries"])
    countries.assign(gdp=countries["gdp"].mask(countries.index < 2)).to_csv(options["countries"], index=False)
    with pytest.raises(InputError, match=r"(?s)No GDP is known for K00, K01.*NY\.GDP\.MKTP\.CD"):
        run(Panel.in_memory(CASE.records), options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop(index=3), "no profit in K03"),
        (lambda rows: pd.concat([rows, rows[:1]]), "this firm, destination 'K00', year .* is listed twice"),
        (
            lambda rows: rows.assign(profit=rows["profit"].mask(rows.index == 4)),
            "line 6: the profit is missing",
        ),
        (lambda rows: rows.replace("K01", "Total"), "marks a total"),
        (lambda rows: rows.replace("K01", "K08"), "'K08' is the home country"),
        (lambda rows: rows.replace("K01", "Atlantis"), "'Atlantis' is no known country"),
        (lambda rows: rows.assign(firm="x" + rows["firm"]), "No firm of"),
    ],
)
def test_bad_profits_are_refused_without_naming_a_firm(tmp_path, spoil, message):
    options = CASE.options(tmp_path)
    spoil(pd.read_csv(options["profits"])).to_csv(options["profits"], index=False)
    with pytest.raises(InputError, match=message) as raised:
        run(Panel.in_memory(CASE.records), options)
    assert "firm0" not in str(raised.value)


def test_a_written_table_of_moments_gives_the_bounds_of_its_records(cli, tmp_path):
    CASE.records.to_csv(tmp_path / "records.csv", index=False)
    options = CASE.options(tmp_path)
    flags = [word for pair in options.items() for word in ("--set", "{}={}".format(*pair))]
    written = cli(
        "moments", "deviations", tmp_path / "records.csv", "--out", tmp_path / "moments.csv", *flags
    )
    assert written.status == 0, written.stderr
    from_table = run(None, {"moment_table": tmp_path / "moments.csv", "method": "paper"})
    from_records = run(Panel.in_memory(CASE.records), options | {"method": "paper"}, exhibits=False)
    for name in PARAMETERS:
        assert from_table.estimates[name].identified == pytest.approx(from_records.estimates[name].identified)

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import tradeflow
from tradeflow.extend import Engine, Table
from tradeflow.job.grid import runs_of
from tradeflow.job.job import Job, read_job
from tradeflow.models import BUILT_IN, find_model
from tradeflow.records.options import RecordOptions
from tradeflow.results.findings import estimates_frame

pytestmark = pytest.mark.usefixtures("workplace")

STUDY = """
input = "records.csv"
out = "study"
replications = 10
[grid]
year = [2019, 2020]
[[runs]]
name = "sales"
model = "lognormal_sales:MODEL"
[[runs]]
name = "machines"
model = "lognormal_sales:MODEL"
options.year = 2020
grid.chapters = [84]
[[runs]]
model = "per-unit"
options.year = 2020
"""


def dispersion(records):
    return np.log(records.groupby("firm")["value"].sum()).std(ddof=0)


def test_a_study_runs_its_grid_and_says_what_the_records_cannot_support(records, cli):
    Path("study.toml").write_text(STUDY, encoding="utf-8")
    study = cli("run", "study.toml", "--json").json()
    values = {name: run["estimates"]["dispersion"]["value"] for name, run in study["runs"].items()}
    assert values == pytest.approx(
        {
            "sales-year-2019": dispersion(records.query("year == 2019")),
            "sales-year-2020": dispersion(records.query("year == 2020")),
            "machines-chapters-84": dispersion(records.query("year == 2020 and product == '840999'")),
        }
    )
    assert "quantity" in study["skipped"]["per-unit"]
    assert 'href="sales-year-2019/report.html"' in Path("study/index.html").read_text("utf-8")
    assert cli("report", "study", "--out", "both").stdout.count("sales-year") == 2

    # From its own folder, and from elsewhere, it goes on where it stood.
    before = tradeflow.load("study")["sales-year-2019"].draws
    shutil.rmtree("study/sales-year-2020")
    again = tradeflow.run("study/job.toml", replications=15)
    assert list(again) == list(values)
    pd.testing.assert_frame_equal(again["sales-year-2019"].draws.head(10), before)


def test_a_finished_run_of_a_study_is_not_fitted_again_unless_it_changed():
    job = 'out = "study"\nreplications = 0\n[[runs]]\nmodel = "per-unit"\noptions.method = "paper"\n'
    Path("study.toml").write_text(job + "simulation = {products = 6, destinations = 3}", encoding="utf-8")
    saved = Path("study/per-unit/result.json")
    tradeflow.run("study.toml")
    written = saved.stat().st_mtime_ns
    tradeflow.run("study.toml")
    assert saved.stat().st_mtime_ns == written
    assert len(tradeflow.run("study.toml", replications=3)["per-unit"].draws) == 3


def test_one_failing_run_does_not_stop_the_others(records, cli):
    text = (
        'input = "records.csv"\nmodel = "lognormal_sales:MODEL"\nreplications = 0\ngrid.year = [1999, 2020]'
    )
    Path("study.toml").write_text(text, encoding="utf-8")
    outcome = cli("run", "study.toml")
    assert outcome.status == 2
    assert "no year 1999" in outcome.stderr
    assert list(tradeflow.load("runs/study")) == ["lognormal_sales-year-2020"]


def test_shared_options_reach_the_runs_that_take_them_and_counterfactuals_follow_their_source():
    runs = [
        {"task": "describe"},
        {"model": "per-unit", "name": "costs"},
        {"model": "per-unit", "name": "welfare", "task": "counterfactual", "input": "costs"},
    ]
    members = runs_of(Job.build({"runs": runs, "grid": {"min_firms": [11, 21]}, "options": {"moments": 4}}))
    assert [(member.name, member.source) for member in members] == [
        ("describe", None),
        ("costs-min_firms-11", None),
        ("costs-min_firms-21", None),
        ("welfare-min_firms-11", "costs-min_firms-11"),
        ("welfare-min_firms-21", "costs-min_firms-21"),
    ]
    assert members[2].job.options == {"min_firms": 21, "moments": 4}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"runs": [{"model": "per-unit"}, {"model": "per-unit"}]}, "is taken"),
        ({"runs": [{"model": "per-unit", "name": "../elsewhere"}]}, "Cannot name a run"),
        ({"runs": [{"model": "per-unit", "name": "queue"}]}, "is taken"),
        ({"runs": [{"model": "per-unit"}], "input": "a.csv", "simulation": {}}, r"takes \[simulation\]"),
        ({"runs": [{"model": "per-unit", "option": {}}]}, "Did you mean 'options'"),
        ({"model": "per-unit", "grid": {"sigmaa": [4]}}, "No run of the study takes sigmaa"),
        ({"model": "per-unit", "grid": {"level": [0.9, 7]}}, "level=7"),
        ({"model": "per-unit", "grid": {"level": []}}, "one or more values"),
    ],
)
def test_a_faulty_study_is_refused_before_any_work(keys, message):
    with pytest.raises(tradeflow.InputError, match=message):
        runs_of(Job.build(keys))


def test_init_writes_a_study_that_stays_valid_with_every_default_switched_on(records, cli):
    assert cli("init", "records.csv", "--out", "mine.toml").status == 0
    assert cli("init", "records.csv", "--out", "mine.toml").status == 2
    text = re.sub(r"^#(\w+ = .+)", r"\1", Path("mine.toml").read_text("utf-8"), flags=re.MULTILINE)
    Path("mine.toml").write_text(text, encoding="utf-8")
    job = read_job(Path("mine.toml"))
    assert job.input == (str(Path("records.csv").absolute()),)
    assert job.columns == {field: field for field in records}
    assert RecordOptions.parse(job.records).model_dump() == RecordOptions().model_dump()
    assert {member.job.model for member in runs_of(job)} == {None, *BUILT_IN}


def test_an_estimate_reads_the_studys_records_though_its_monte_carlo_has_a_simulation():
    keys = {"input": "records.csv", "model": "per-unit", "simulation": {"products": 6}}
    estimate, montecarlo = runs_of(Job.build(keys | {"runs": [{}, {"task": "montecarlo"}]}))
    assert (estimate.job.simulation, montecarlo.job.simulation) == (None, {"products": 6})


def test_a_runs_own_seed_and_design_hold_against_the_studys_grid():
    runs = [{"name": "a"}, {"name": "b", "seed": 7, "simulation": {"products": 9}}]
    keys = {"model": "per-unit", "simulation": {}, "grid": {"seed": [1], "products": [6]}, "runs": runs}
    found = [(run.name, run.job.seed, run.job.simulation) for run in runs_of(Job.build(keys))]
    assert found == [("a-seed-1-products-6", 1, {"products": 6}), ("b", 7, {"products": 9})]


def test_an_error_from_a_library_fails_one_run_and_its_text_stays_out_of_the_folder(records, cli):
    source = Path("lognormal_sales.py").read_text("utf-8")
    broken = source.replace(
        "value = dispersion(log_sales, None)", "raise np.linalg.LinAlgError('ACME' + '07')"
    )
    Path("singular.py").write_text(broken, encoding="utf-8")
    job = 'input = "records.csv"\nreplications = 0\ngrid.model = ["singular:MODEL", "lognormal_sales:MODEL"]'
    Path("study.toml").write_text(job, encoding="utf-8")
    ran, study = cli("run", "study.toml", "--out", "study"), tradeflow.load("study")
    assert ran.status == 1 and "LinAlgError: ACME07" in ran.stderr
    assert list(study) == ["lognormal_sales"] and study.failed["singular"].startswith("LinAlgError")
    assert not [path for path in Path("study").rglob("*.*") if b"ACME07" in path.read_bytes()]


SMALL = {
    "per-unit": (
        {"products": 6, "destinations": 3},
        {"sigma": [6, 4], "variant": ["R3"], "null_samples": 39},
    ),
    "multiproduct": ({}, {"starts": 1, "weight_resamples": 250, "destination_firms": 400}),
    "extended-gravity": ({}, {"instruments": True}),
    "sales-variance": ({"products": 4, "years": 2}, {"variant": "established"}),
    "export-dynamics": ({}, {}),
}


def test_runs_that_share_the_workers_find_what_each_finds_alone_in_one_process(cli):
    runs = []
    for name, (design, options) in SMALL.items():
        demo = find_model(name).demo
        runs.append(
            {
                "model": name,
                "simulation": demo.get("simulation", {}) | design,
                "options": demo["options"] | options,
            }
        )
    Path("study.toml").write_text(
        tomli_w.dumps({"runs": runs, "replications": 3, "out": "study"}), encoding="utf-8"
    )
    for name, shared in tradeflow.run("study.toml").items():
        panel, model = tradeflow.Panel(f"study.data/runs/{name}/panel"), find_model(name)
        given = {key: value for key, value in shared.options.items() if value is not None}
        alone = model.estimate(panel, model.options.parse(given), Engine(replications=3))
        pd.testing.assert_frame_equal(shared.estimates, estimates_frame(alone.estimates), check_exact=True)
        assert [one.name for one in shared.findings.exhibits] == [one.name for one in alone.exhibits]
        for table in (one for one in alone.exhibits if isinstance(one, Table)):
            pd.testing.assert_frame_equal(shared.tables[table.name], table.frame, check_exact=True)
        assert shared.findings.omitted == alone.omitted
        tasks = cli("status", f"study/{name}", "--json").json()["timing"]["tasks"]
        assert {"select-cells", "select-sample", "draw-sample", "usable-sample", "measure"} & tasks.keys()
    log = Path("study/run.log").read_text("utf-8")
    assert log.index("Run 5 of 5") < log.index(": Finished.")
    assert "The longest chain of work took" in " ".join(cli("status", "study").stdout.split())

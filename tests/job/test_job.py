import json
import tomllib
from pathlib import Path

import jsonschema
import pandas as pd
import pytest

import tradeflow
from tradeflow.job.grid import runs_of
from tradeflow.job.job import Job, read_job
from tradeflow.job.option_tables import settable

pytestmark = pytest.mark.usefixtures("workplace")

ROOT = Path(__file__).parents[2]
OWN = "lognormal_sales:MODEL"


def test_a_command_a_job_file_and_a_call_give_the_same_run(records, cli):
    Path("mine.toml").write_text(
        f'model = "{OWN}"\ninput = "records.csv"\nreplications = 8\nseed = 3\noptions.year = 2019',
        encoding="utf-8",
    )
    words = ["--set", "year=2019", "records.csv", "--replications", 8, "--seed", 3, "--out", "run", "--json"]
    called = tradeflow.estimate(OWN, records, replications=8, seed=3, year=2019).to_dict()
    for document in (cli("estimate", OWN, *words).json(), cli("run", "mine.toml", "--json").json()):
        assert document["estimates"] == called["estimates"]
        assert document["options"] == called["options"]


def test_a_moved_run_folder_repeats_itself_from_any_place(records, tmp_path, monkeypatch):
    first = tradeflow.estimate(OWN, "records.csv", out="$first run", replications=5, year=2019)
    (tmp_path / "other").mkdir()
    (tmp_path / "$first run").rename(tmp_path / "other" / "moved")
    monkeypatch.chdir(tmp_path / "other")
    again = tradeflow.run("moved/job.toml", overwrite=True)
    assert again.path == tmp_path / "other" / "moved"
    pd.testing.assert_frame_equal(again.draws, first.draws)


def test_paths_are_relative_to_the_job_file_and_may_hold_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("PART", "2020")
    path = tmp_path / "jobs" / "mine.toml"
    path.parent.mkdir()
    path.write_text('input = ["../${PART}.csv", "cost$$.csv"]', encoding="utf-8")
    job = read_job(path)
    assert job.input == (str(tmp_path / "2020.csv"), str(path.parent / "cost$.csv"))
    path.write_text(job.to_toml(), encoding="utf-8")
    assert read_job(path).input == job.input


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modle = 'per-unit'", "Did you mean 'model'"),
        ("model = per-unit", "is not TOML"),
        ("input = '$NOT_SET_ANYWHERE/x'", "NOT_SET_ANYWHERE, which is not set"),
        ("replications = -1", "replications=-1"),
        ("[columns]\nfrim = 'NIT'", "Did you mean 'firm'"),
        ("[runs]\nmodel = 'per-unit'", "double brackets"),
    ],
)
def test_a_faulty_job_file_is_named_with_the_remedy(cli, text, message):
    Path("bad.toml").write_text(text, encoding="utf-8")
    outcome = cli("run", "bad.toml")
    assert outcome.status == 2
    assert message in outcome.stderr
    assert "bad.toml" in outcome.stderr


def test_a_monte_carlo_of_a_users_model_finds_it_unbiased_and_covering():
    row = tradeflow.montecarlo(OWN, samples=150, replications=1, firms=300).tables["coverage"].iloc[0]
    assert row["truth"] == 2
    assert abs(row["bias"]) < 4 * row["bias_se"]
    assert row["rmse"] == pytest.approx(2 / (2 * 300) ** 0.5, rel=0.25)
    assert row["coverage"] > 0.95 - 4 * 0.022


@pytest.mark.parametrize("path", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.name)
def test_every_example_job_follows_the_schema(path):
    schema = json.loads((ROOT / "schemas" / "job.json").read_text("utf-8"))
    jsonschema.validate(tomllib.loads(path.read_text("utf-8")), schema)
    if "$" not in path.read_text("utf-8"):
        job = read_job(path)
        assert (
            runs_of(job)
            if job.is_study
            else settable(job.task, job.model)["options"].parse(job.options, job.folder)
        )


@pytest.mark.parametrize(
    ("model", "spelling", "field", "value"),
    [
        ("extended-gravity", "sectors", "sector", "24"),
        ("multiproduct", "sector", "sectors", "24"),
        ("extended-gravity", "first_stage_min_value", "min_value", 500),
        ("sales-variance", "quadrature_points", "nodes", 40),
        ("export-dynamics", "grid_points", "nodes", 40),
    ],
)
def test_an_options_two_spellings_mean_the_same_in_a_study(model, spelling, field, value):
    old, new = (
        runs_of(Job.build({"runs": [{"model": model}], "options": {key: value}})) for key in (field, spelling)
    )
    assert old == new and list(new[0].job.options) == [field]


def test_a_studys_common_option_goes_only_to_the_models_that_use_it():
    runs = runs_of(
        Job.build({"grid": {"model": ["multiproduct", "sales-variance"]}, "options": {"home": "COL"}})
    )
    assert [run.job.options for run in runs] == [{"home": "COL"}, {}]

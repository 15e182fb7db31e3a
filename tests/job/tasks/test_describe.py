import shlex

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tradeflow.job.tasks.describe import models
from tradeflow.models import BUILT_IN
from tradeflow.panel.panel import Panel

pytestmark = pytest.mark.usefixtures("workplace")


@pytest.fixture(scope="module")
def records():
    rng, rows = np.random.default_rng(4), 1500
    value = rng.lognormal(8, 1.5, rows)
    return pd.DataFrame(
        {
            "firm": [f"SECRET{firm}" for firm in (rng.random(rows) ** 2 * 300).astype(int)],
            "product": rng.choice(["010121", "010129", "850110"], rows),
            "destination": rng.choice(["USA", "NAM", "COL", "XCF", "<b>Atlantis</b>"], rows),
            "year": rng.choice([2018, 2019, 2020], rows),
            "value": value,
            "quantity": value / rng.lognormal(1, 0.3, rows),
        }
    )


@pytest.fixture
def one_model(monkeypatch):
    monkeypatch.setattr(models, "references", lambda: ["per-unit"])


def test_the_report_accounts_for_the_panel_and_names_no_firm(records, cli, tmp_path):
    records.to_csv(tmp_path / "records.csv", index=False)
    run = tmp_path / "run"
    found = cli("describe", tmp_path / "records.csv", "--set", "home=Colombia", "--out", run, "--json").json()
    assert (found["sample"]["firms"], found["sample"]["countries"]) == (records["firm"].nunique(), 3)

    def table(name):
        return pd.read_csv(run / "tables" / f"{name}.csv", keep_default_na=False)

    np.testing.assert_allclose(table("years")["value"], records.groupby("year")["value"].sum())
    assert len(table("indicators")) == 3 * 98
    assert table("models")["model"].tolist() == list(BUILT_IN)
    others = table("not_countries").set_index("destination")
    assert others["kind"].to_dict() == {
        "COL": "home country",
        "XCF": "free zone",
        "<b>Atlantis</b>": "no country",
    }
    share = records["value"][records["destination"] == "XCF"].sum() / records["value"].sum()
    assert others.loc["XCF", "share"] == pytest.approx(share)
    report = (run / "report.html").read_text(encoding="utf-8")
    assert "<b>Atlantis" not in report and "Two-year survival needs four" in report
    assert not [path for path in run.rglob("*") if path.is_file() and b"SECRET" in path.read_bytes()]


def test_without_out_nothing_is_left_and_the_printed_command_runs(
    records, cli, one_model, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    records.rename(columns={"value": "how much"}).to_csv("my records.csv", index=False)
    before = set(tmp_path.iterdir())
    words = ["describe", "my records.csv", "--map", "value=how much"]
    refused = cli(*words, "--set", "min_firms=90").stdout
    assert "90 or more firms" in refused and "tradeflow estimate" not in refused

    printed = cli(*words, "--set", "min_firms=15", "--set", "years=2019").stdout
    assert set(tmp_path.iterdir()) == before
    command = shlex.split(printed[printed.index("tradeflow estimate") :].splitlines()[0])
    assert command[2:6] == ["per-unit", "my records.csv", "--map", "value=how much"]
    assert {"years=2019", "min_firms=15"} < set(command)
    assert "gamma" in cli("estimate", *command[2:], "--replications", "0", "--json").stdout


def test_a_concordance_keeps_a_revision_from_looking_like_product_turnover(records, one_model, tmp_path):
    old = records[records["year"] == 2018]
    both = pd.concat([old, old.assign(year=2019, product=old["product"].replace("850110", "850119"))])
    (tmp_path / "revision.csv").write_text("old,new\n850110,850119\n", encoding="utf-8")

    def turnover(**settings):
        table = tradeflow.describe(both, **settings).tables["indicators"]
        return table["value"][table["code"].isin(["D1i", "D5i"]) & (table["year"] == 2019)]

    assert (turnover() > 0.2).all()
    assert turnover(concordance=tmp_path / "revision.csv").tolist() == [0, 0]


def test_the_barest_panel_is_described_and_supports_no_model():
    one = pd.DataFrame({"firm": ["A"], "destination": "USA", "year": 2020, "value": 0.5})
    result = tradeflow.describe(Panel.in_memory(one))
    assert "cover 2020, with exports from 1 firm to 1 destination." in result.findings.summary
    assert not result.tables["models"]["supported"].any()
    assert "--map product" in result.findings.omitted[0]


def test_a_collapse_of_coverage_is_warned_of_and_non_exporters_are_counted(records, one_model):
    thin = records[(records["year"] < 2020) | (records["firm"] == "SECRET0")]
    attributes = pd.DataFrame({"firm": ["SECRET0", "HOMEBODY"], "year": 2020, "employment": 3.0})
    result = tradeflow.describe(Panel.in_memory(thin, attributes))
    assert "to 1 in 2020" in result.warnings[0]
    assert result.tables["attributes"].iloc[-1].tolist() == [2020, 1, 1, 0]


@pytest.mark.parametrize(
    ("setting", "message"), [("year=1999", "no year 1999"), ("home=Narnia", "home=Narnia")]
)
def test_a_wrong_option_leaves_no_run_folder(records, cli, tmp_path, setting, message):
    records.to_csv(tmp_path / "records.csv", index=False)
    outcome = cli("describe", tmp_path / "records.csv", "--set", setting, "--out", tmp_path / "run")
    assert outcome.status == 2 and message in outcome.stderr and not (tmp_path / "run").exists()

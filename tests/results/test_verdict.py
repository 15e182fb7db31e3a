import json
import math
from dataclasses import replace

import pandas as pd
import pytest

import tradeflow
from tests.records.ingesting import panel_of
from tests.results.examples import MARKUP, example
from tradeflow.cli.printing import print_result
from tradeflow.inference.checks import not_yet_said, width_check, with_common_checks
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.report.checks import whole_year_check
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Estimate
from tradeflow.results.folder import save
from tradeflow.results.verdict import Check, graded, verdict_of

PASS, DOUBT = Check("pass", "The shape fits.", 0.1), Check("doubt", "It moves with the weights.", math.inf)
FAIL = Check("fail", f"A placebo gives the same. {MARKUP[0]}", 0.42)
OPTIONAL, NEEDED = Check("not-run", "It needs freight."), Check("not-run", "It needs prices.", key=True)


def judged(support=Support(80, 0.3), **checks):  # noqa: B008
    result = example(support)
    return replace(
        result, findings=replace(result.findings, checks=checks, evidence="Freight is 4% of value.")
    )


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([], None),
        ([PASS, OPTIONAL], "supported"),
        ([PASS, NEEDED], "weak"),
        ([PASS, DOUBT], "weak"),
        ([PASS, DOUBT, NEEDED, FAIL], "unsupported"),
    ],
)
def test_the_gravest_check_decides(checks, verdict):
    assert verdict_of(dict(enumerate(checks))) == verdict


def test_a_figure_that_is_unknown_does_not_pass():
    outcomes = [graded(figure, doubt=1, fail=2) for figure in (1, 1.5, 2.5, math.nan)]
    assert outcomes == ["pass", "doubt", "fail", "doubt"]
    widths = [Estimate(0, 1, -1, 1), Estimate(0, 2, -2, 2), Estimate(0, 2, 0, math.inf), Estimate(0)]
    assert [width_check(one, 3, "It").outcome for one in widths] == ["pass", "doubt", "doubt", "not-run"]


def test_a_misspelt_outcome_cannot_pass_for_support():
    with pytest.raises(ValueError, match="not 'failed'"):
        Check("failed", "It does not fit.")


def test_an_unsupported_run_leads_with_its_evidence_and_says_each_doubt_once(tmp_path, capsys):
    save(judged(shape=PASS, weights=DOUBT, placebo=FAIL), tmp_path)
    result, document = tradeflow.load(tmp_path), json.loads((tmp_path / "result.json").read_bytes())
    assert result.verdict == document["verdict"] == "unsupported"
    assert document["summary"] == "Freight is 4% of value. If the model held: Gamma is 1.25."
    assert document["checks"]["placebo"] == {"outcome": "fail", "figure": 0.42, "says": FAIL.says}
    assert document["checks"]["weights"]["figure"] is None
    assert result.warnings == document["warnings"] == [FAIL.says, DOUBT.says, "One label holds 9393 dollars."]
    assert result.estimates.loc["gamma", "value"] == 1.25
    print_result(result)
    page = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
    for shown in (page, capsys.readouterr().out):
        assert shown.index("unsupported") < shown.index("Freight is") < shown.index("Gamma is")
        assert shown.count("A placebo gives") == shown.count("It moves with") == 1
    assert "<script>" not in page
    assert "Verdict: unsupported (placebo: fail, weights: doubt)" in (
        tmp_path / "tables/estimates.tex"
    ).read_text("utf-8")


def test_comparisons_and_releases_lead_with_the_verdict(tmp_path):
    runs = [judged(shape=PASS), judged(placebo=FAIL), example()]
    assert list(tradeflow.compare(runs, tmp_path / "side").iloc[0]) == [
        "verdict",
        "supported",
        "unsupported",
        "",
    ]
    stacked = pd.read_csv(tmp_path / "side/tables/estimates.csv").drop_duplicates("run")
    assert list(stacked["verdict"].fillna("")) == ["supported", "unsupported", ""]
    tradeflow.release(runs, tmp_path / "out")
    for page in ("index.html", "example-2/report.html"):
        assert "The records do not bear the model" in (tmp_path / "out" / page).read_text("utf-8")


def test_the_checks_of_a_sample_that_is_withheld_are_withheld_too(tmp_path):
    tradeflow.release(judged(Support(2, 1.0), placebo=FAIL), tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "withheld" in page and "placebo" not in page.lower() and "Freight is" not in page


def every_tenth_fails(failing, index, rng):
    return {"x": 1 / (index % 10) if failing else 0.0}


@pytest.mark.parametrize(
    ("replications", "failing", "outcome"),
    [(0, 0, "not-run"), (19, 0, "doubt"), (20, 0, "pass"), (50, 1, "doubt")],
)
def test_an_answer_needs_an_interval_from_enough_replications(replications, failing, outcome):
    draws = Engine(replications=replications).replicate("bootstrap", every_tenth_fails, failing)
    estimate = Estimate(1.0, lower=0.5, upper=1.5) if replications else Estimate(1.0)
    findings = replace(judged(shape=PASS).findings, estimates={"x": estimate})
    checks = with_common_checks(findings, draws).checks
    assert checks["intervals"].outcome == outcome
    assert verdict_of(checks) == ("supported" if outcome == "pass" else "weak")


def test_replications_that_give_no_interval_do_not_support_an_answer():
    draws = Engine(replications=20).replicate("bootstrap", every_tenth_fails, 0)
    findings = replace(judged(shape=PASS).findings, estimates={"x": Estimate(1.0)})
    assert verdict_of(with_common_checks(findings, draws).checks) == "weak"


def test_a_model_without_checks_is_weak_and_one_that_did_not_converge_unsupported():
    findings = example().findings
    assert verdict_of(with_common_checks(findings, None).checks) == "weak"
    assert verdict_of(with_common_checks(replace(findings, converged=False), None).checks) == "unsupported"


@pytest.mark.parametrize(("other", "left"), [("2020-05-02", 0), ("2019-05-02", 1)])
def test_a_partly_covered_year_is_doubted_once(tmp_path, other, left):
    panel = panel_of(tmp_path, f"firm,destination,date,value\nA,USA,2020-04-15,1\nB,PER,{other},2\n")
    warnings, checks = panel.summary.warnings, {"whole_year": whole_year_check(panel.months(2020), 2020)}
    assert len(not_yet_said(warnings, checks)) == left
    assert len(not_yet_said(warnings, {"shape": DOUBT})) == 1

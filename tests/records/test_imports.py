from pathlib import Path

import pytest

import tradeflow
from tests.records.ingesting import flows_of, panel_of
from tradeflow.errors import InputError
from tradeflow.results.exhibits import Table

INBOUND = Path(__file__).parent / "inputs" / "field" / "inbound.csv"


@pytest.fixture
def imports(tmp_path):
    return panel_of(tmp_path, INBOUND, flow="imports")


def test_an_import_file_is_recognised_and_read_with_its_importers_and_origins(tmp_path, imports):
    with pytest.raises(InputError, match=r"seems to hold imports.*flow=imports"):
        panel_of(tmp_path, INBOUND)
    assert (imports.summary.firms, imports.destinations) == (4, ("CAN", "DEU", "JPN"))
    assert not imports.summary.warnings and "origin" in flows_of(imports)
    imports.write(tmp_path / "flows.csv")
    assert panel_of(tmp_path, tmp_path / "flows.csv", flow="imports").fingerprint == imports.fingerprint
    assert panel_of(tmp_path, imports, years=[2019]).flow == "imports"


def test_an_export_file_that_names_its_importers_is_no_import_file(tmp_path):
    text = "exportador,importador,pais origen,pais destino,ano,fob\nA,X,PER,USA,2020,1\nB,Y,CHL,DEU,2020,2\n"
    assert not panel_of(tmp_path, text).summary.warnings


def test_imports_are_described_in_their_own_words(imports):
    findings = tradeflow.describe(imports, workers=1).findings
    assert "imports of 4 products by 4 firms from 3 origins" in findings.summary
    for exhibit in (own for own in findings.exhibits if own.name not in ("models", "notes", "columns")):
        prose = f"{exhibit.title} {exhibit.note} {exhibit.section}"
        if isinstance(exhibit, Table):
            prose += " ".join(exhibit.labels.get(name, name) for name in exhibit.frame)
            prose += " ".join(exhibit.frame.select_dtypes("str").to_numpy().ravel())
        assert "export" not in prose.lower() and "destination" not in prose.lower()


@pytest.mark.parametrize("model", ["per-unit", "multiproduct", "extended-gravity", "export-dynamics"])
def test_a_model_of_exporters_says_why_it_does_not_apply(imports, model):
    with pytest.raises(InputError, match=f"imports, and {model} is a model of exporters"):
        tradeflow.estimate(model, imports, workers=1)


def test_a_statistic_sees_origins(imports):
    def german(data, weights):
        return (data["value"] * weights)[data["origin"] == "DEU"].sum()

    (estimate,) = tradeflow.bootstrap(german, imports, replications=0, workers=1).findings.estimates.values()
    assert estimate.value == pytest.approx(5711.6 + 15527.84 + 4590.48 + 9075.78)

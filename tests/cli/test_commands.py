import subprocess
import sys

import pytest

from tradeflow.models import BUILT_IN, find_model

SPY = """
import sys
from tradeflow.cli import main
try:
    main(sys.argv[1:])
except SystemExit:
    print("heavy:", sorted({"dask", "distributed", "numba", "pandas", "scipy"} & set(sys.modules)))
"""


@pytest.mark.parametrize("words", [[], ["ingest"], ["describe"], *(["estimate", name] for name in BUILT_IN)])
def test_help_imports_nothing_heavy_and_lists_every_option(words):
    text = subprocess.check_output([sys.executable, "-c", SPY, *words, "--help"], text=True)
    assert text.endswith("heavy: []\n")
    if words[1:]:
        assert all(f"\n  {option}" in text for option in find_model(words[1]).options.model_fields)


@pytest.fixture
def records(tmp_path):
    path = tmp_path / "records.csv"
    rows = [f"F{firm},010121,USA,2020,{firm + 1},{firm + 2}" for firm in range(9)]
    path.write_text("\n".join(["firm,product,destination,year,value,quantity", *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        (["--map", "firm=NIT"], "NIT"),
        (["--map", "firm"], "FIELD=COLUMN"),
        ([], "min_firms="),
        (["--set", "year=1999"], "year=2020"),
        (["--set", "sigmaa=4"], "Did you mean 'sigma'"),
        (["--set", "level=95"], "less than 1"),
        (["--replications", "-1"], "replications=-1"),
    ],
)
def test_bad_input_exits_2_with_the_remedy_and_leaves_no_run_folder(cli, records, tmp_path, words, remedy):
    outcome = cli("estimate", "per-unit", records, *words, "--out", tmp_path / "run", "--json")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert remedy in outcome.stderr
    assert sorted(path.name for path in tmp_path.iterdir() if path.suffix != ".data") == ["records.csv"]


def test_an_unknown_model_lists_the_known_ones(cli, tmp_path):
    outcome = cli("estimate", "perunit", "--out", tmp_path / "run")
    assert outcome.status == 2
    assert all(name in outcome.stderr for name in BUILT_IN)

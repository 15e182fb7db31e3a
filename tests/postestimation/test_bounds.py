import pytest

import tradeflow

pytestmark = pytest.mark.usefixtures("client")


@pytest.mark.parametrize("method", ["corrected", "paper"])
def test_a_linear_combination_of_bounds_is_what_the_option_combinations_gives(tmp_path, method):
    (tmp_path / "mine.csv").write_text(
        "name,sunk_const,ext_border,ext_lang\nnet,1,-0.5,-1\n", encoding="utf-8"
    )
    job = "model = 'extended-gravity'\nreplications = 10\nsimulation.firms = 300\n"
    job += f"options = {{method = '{method}', subsample_size = 6, checks = false, combinations = 'mine.csv'}}"
    (tmp_path / "job.toml").write_text(job, encoding="utf-8")
    expected = tradeflow.run(tmp_path / "job.toml", out=tmp_path / "run").estimates.loc["net"]
    (tmp_path / "mine.csv").unlink()
    run, ends = tradeflow.load(tmp_path / "run"), ["set_lower", "set_upper", "lower", "upper"]
    found = run.combine("sunk_const - ext_border / 2 - ext_lang + 1000")
    assert list(found[ends]) == pytest.approx(list(expected[ends] + 1000), rel=1e-9)
    for text, message in {
        "ext_lang / sunk_const": "bounded, not points",
        "ext_lang + first_link": "cannot be combined",
    }.items():
        with pytest.raises(tradeflow.InputError, match=message):
            run.combine(text)
    with pytest.raises(tradeflow.InputError, match="has no point estimate"):
        run.test("ext_lang = ext_border")

"""Our own records.csv as two other programs write it.

records.sas7bdat: ReadStat 1.1.8, `readstat records.dta records.sas7bdat`, from a Stata copy of the records.
records.ods: LibreOffice 7.4, `soffice --headless --convert-to ods records.csv`, with codes as text and dates
as dates. Neither SAS itself nor any compression of its files is tested.
"""

from pathlib import Path

import pytest

from tests.records.ingesting import panel_of

FILES = Path(__file__).parent / "written_elsewhere"


@pytest.mark.parametrize("name", ["records.sas7bdat", "records.ods"])
def test_another_program_s_file_gives_the_same_panel(tmp_path, name):
    panel = panel_of(tmp_path, FILES / name)
    assert panel.fingerprint == panel_of(tmp_path, FILES / "records.csv").fingerprint
    assert (panel.summary.value_used, panel.months(2020)) == (pytest.approx(9_877_817.96), 2)

import numpy as np
import pytest

from tests.records.ingesting import panel_of, random_records
from tradeflow.errors import InputError
from tradeflow.moments.groups import over_groups
from tradeflow.panel.panel import Panel


def firm_totals(flows, firms):
    assert all(column.flags.writeable and column.flags.c_contiguous for column in flows)
    return np.bincount(flows.firm, flows.value, firms["count"])


def refuse(flows):
    raise InputError("No cell is large enough.")


@pytest.fixture(scope="module")
def panels(tmp_path_factory):
    records = random_records(2000)
    return records, panel_of(tmp_path_factory.mktemp("groups"), records, sizes=(2**20, 400))


def test_a_stored_panel_gives_what_one_in_memory_does(panels):
    records, stored = panels
    totals = [
        sum(over_groups(p, firm_totals, {"count": 25}, by="firm")) for p in (stored, Panel.in_memory(records))
    ]
    np.testing.assert_array_equal(*totals)
    np.testing.assert_allclose(totals[0], records.groupby("firm")["value"].sum())


def test_the_open_client_does_the_work_under_plain_names(panels, client):
    from distributed import get_task_stream

    with get_task_stream() as stream:
        parts = over_groups(panels[1], firm_totals, {"count": 25}, by="product", digits=4)
    assert sum(parts).sum() == pytest.approx(panels[1].summary.value_used)
    assert sum("firm-totals-by-product" in str(task["key"]) for task in stream.data) == len(parts) > 1
    with pytest.raises(InputError, match="No cell"):
        over_groups(panels[1], refuse, by="product")

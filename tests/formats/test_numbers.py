import numpy as np
import pyarrow as pa
import pytest

from tradeflow.formats.numbers import parse


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.234|5,6|,35", [1234, 5.6, 0.35]),
        ("1,234|5.6|1e3", [1234, 5.6, 1000]),
        ("1.234|0.123", [1.234, 0.123]),
        ("1,234|1,23,456", [1234, 123456]),
        ("1 234,5|1'000|€ 7|3-|(4)", [1234.5, 1000, 7, -3, -4]),
        ("US$1,234.50| |NA|.|-|#N/A", [1234.5, *[np.nan] * 5]),
        ("12 kg|1,2,3|inf|1 2|2.5", [*[np.inf] * 4, 2.5]),
    ],
)
def test_the_whole_column_decides_the_decimal_mark(cells, values):
    parsed = parse(pa.array(cells.split("|")))
    assert parsed.doubt is None
    np.testing.assert_array_equal(parsed.values, values)

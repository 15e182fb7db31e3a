import numpy as np
import pytest

from tradeflow.models.sales_variance.kernels.newton import shorten


@pytest.mark.parametrize(
    ("limits", "scale"), [((5.0, 9.0), 1), ((1.0, np.inf), 1 / 4), ((5.0, 2.0), 1 / 4), ((2.0, 1.0), 1 / 8)]
)
def test_a_step_is_shortened_to_its_tighter_limit_and_keeps_its_direction(limits, scale):
    step = np.array([1.0, -8.0, -4.0])
    shorten(step, *limits)
    assert list(step) == [scale, -8 * scale, -4 * scale]

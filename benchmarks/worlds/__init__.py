"""Foreign worlds: simulators with a known answer that share no code or distribution with the models.

A module for each model has `WORLDS`, by name. No check is tuned on them. `benchmarks.verdicts` runs them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tradeflow.extend import Simulation


class World(NamedTuple):
    draw: Callable[[np.random.Generator], Simulation]
    answer: str
    """The estimate that a reader would quote. A `supported` sample whose interval for it misses the truth
    is confidently wrong."""

"""Random streams that depend on the seed, the stage and the replication's number alone."""

import zlib

import numpy as np


def stream(seed: int, stage: str, index: int = 0) -> np.random.Generator:
    """The random numbers of one replication."""
    return np.random.default_rng([seed, zlib.crc32(stage.encode()), index])

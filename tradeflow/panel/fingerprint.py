"""The fingerprint of a panel's contents."""

import hashlib
from collections.abc import Iterable, Sequence

import pandas as pd


def fingerprint_of(
    checksums: Iterable[int], labels: Iterable[Sequence[str]], attributes: pd.DataFrame | None
) -> str:
    """From the checksums of the partitions, the labels of the codes, and the sorted attributes."""
    digest = hashlib.sha256(str(sum(checksums) % 2**64).encode())
    for texts in labels:
        digest.update("\x1e".join(texts).encode() + b"\x1d")
    if attributes is not None:
        names = sorted(attributes)
        digest.update("\x1e".join(names).encode())
        digest.update(pd.util.hash_pandas_object(attributes[names], index=False).to_numpy().tobytes())
    return digest.hexdigest()[:16]

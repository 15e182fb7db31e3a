"""Sums and fingerprints that do not depend on the order of their terms, to the last bit."""

import hashlib
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tradeflow.arrays import Floats, Ints

_LIMB = 2.0**31
"""Terms are cut into two integers below this, so that 2**32 of them add up in an int64."""
_ODD = np.uint64(0x9E3779B97F4A7C15)


def run_starts(key: Ints) -> Ints:
    """The position at which each run of equal keys begins."""
    first = np.ones(len(key), bool)
    np.not_equal(key[1:], key[:-1], out=first[1:])
    return np.flatnonzero(first)


def run_sums(terms: Floats, starts: Ints) -> Floats:
    """The sum of each run of positive `terms`; NaN for a run that holds one.

    Two terms commute as they are. Longer runs are added as 62-bit integers, on the scale of their largest.
    """
    lengths = np.diff(starts, append=len(terms))
    sums = terms[starts]
    pairs = np.flatnonzero(lengths == 2)
    sums[pairs] += terms[starts[pairs] + 1]
    long = lengths > 2
    if not long.any():
        return sums
    terms, lengths = terms.compress(np.repeat(long, lengths)), lengths.compress(long)
    starts = np.cumsum(lengths) - lengths
    largest = np.maximum.reduceat(terms, starts)
    scale = np.ldexp(_LIMB, -np.maximum(np.frexp(largest)[1], -900))
    with np.errstate(invalid="ignore", over="ignore"):
        terms *= np.repeat(scale, lengths)
        high = terms.astype(np.int64)
        terms -= high
        terms *= _LIMB
        low = np.rint(terms, out=terms).astype(np.int64)
    total = np.add.reduceat(high, starts) + np.add.reduceat(low, starts) / _LIMB
    sums[long] = np.where(np.isnan(largest), np.nan, total / scale)
    return sums


def exact_total(terms: Floats) -> Fraction:
    """The sum of the terms that are not NaN, without rounding."""
    total = Fraction(0)
    for start in range(0, len(terms), 2**16):  # Short enough to stay in the cache, and for exact counts.
        block = terms[start : start + 2**16]
        mantissa, exponent = np.frexp(block[~np.isnan(block)])
        least = int(exponent.min(initial=0))
        mantissa *= 2.0**27
        high = np.floor(mantissa)
        bins = (exponent - least).astype(np.intp)
        sums = zip(np.bincount(bins, high), np.bincount(bins, mantissa - high), strict=True)
        whole = sum(((int(a) << 26) + int(b * 2.0**26)) << shift for shift, (a, b) in enumerate(sums))
        total += whole * Fraction(2) ** (least - 53)
    return total


def row_hashes(columns: Iterable[NDArray[np.generic]]) -> NDArray[np.uint64]:
    """A 64-bit hash of each row of integer and float `columns`. Every NaN counts as the same."""
    hashes = None
    for column in columns:
        if column.dtype.kind == "f":
            unknown = np.isnan(column)
            column = (np.where(unknown, -1.0, column) if unknown.any() else column).view(np.uint64)
        if hashes is None:
            hashes = column.astype(np.uint64)
        else:
            np.add(hashes, column, out=hashes, dtype=np.uint64, casting="unsafe")
        hashes ^= hashes >> np.uint64(32)
        hashes *= _ODD
    assert hashes is not None
    hashes ^= hashes >> np.uint64(29)
    return hashes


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

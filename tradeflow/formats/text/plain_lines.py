"""One compiled pass over the plainest delimited text, which is what very large files are.

It splits lines, numbers each column's distinct labels and reads the amounts, all at once. It decides
nothing: at any cell that is less than plain it gives up, and the block goes to Arrow.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from tradeflow.compiled import kernel
from tradeflow.formats.raw import Wanted

_SKIP, _TEXT, _NUMBER = 0, 1, 2
_LABEL_BYTES = 16
"""A label is its own key, in two 64-bit words."""
_DIGITS = 15
"""Up to these, an integer and a power of ten are exact floats, and so their quotient is rounded correctly."""
_POWERS = np.array([float(10**power) for power in range(_DIGITS + 1)])
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _split(
    data: Any, separator: int, plan: Any, slots: Any, keys: Any, counts: Any, codes: Any, amounts: Any
) -> bool:
    """`plan` is (columns, 3): a column's kind, its row in the outputs, and its decimal mark."""
    at, last, mask = np.uint64(0), len(plan) - 1, np.uint64(slots.shape[1] - 1)
    one, eight = np.uint64(1), np.uint64(8)
    for row in range(codes.shape[1]):
        for column in range(last + 1):
            kind, place, start = plan[column, 0], plan[column, 1], at
            byte = data[at]
            if kind == _TEXT:
                high = low = np.uint64(0)
                while byte != separator and byte != 10:
                    high = (high << eight) | (low >> np.uint64(56))
                    low = (low << eight) | np.uint64(byte)
                    at += one
                    byte = data[at]
                if at - start > _LABEL_BYTES:
                    return False
                mixed = (low + high * _MIXER) * _MIXER
                slot = (((mixed ^ (mixed >> np.uint64(32))) * _MIXER) >> np.uint64(32)) & mask
                code = slots[place, slot] - 1
                while code >= 0 and (keys[place, code, 1] != low or keys[place, code, 0] != high):
                    slot = (slot + one) & mask
                    code = slots[place, slot] - 1
                if code < 0:
                    code = counts[place]
                    counts[place] = slots[place, slot] = code + 1
                    keys[place, code, 0], keys[place, code, 1] = high, low
                codes[place, row] = code
            elif kind == _NUMBER:
                whole, digits, before_mark = 0, 0, -1
                while byte != separator and byte != 10:
                    if 48 <= byte <= 57:
                        whole, digits = 10 * whole + (byte - 48), digits + 1
                    elif byte == plan[column, 2] and before_mark < 0:
                        before_mark = digits
                    else:
                        return False
                    at += one
                    byte = data[at]
                if digits > _DIGITS:
                    return False
                decimals = 0 if before_mark < 0 else digits - before_mark
                amounts[place, row] = whole / _POWERS[decimals] if digits else np.nan
                if before_mark >= 0 and not digits:
                    return False
            else:
                while byte != separator and byte != 10:
                    at += one
                    byte = data[at]
            if (byte == 10) != (column == last):
                return False
            at += one
    return True


def _labels(keys: Any) -> pa.Array:
    letters = keys.astype(">u8").view(np.uint8)
    present = letters != 0
    offsets = np.zeros(len(keys) + 1, np.int32)
    np.cumsum(np.bitwise_count(present.view(np.uint64)).sum(axis=1), out=offsets[1:])
    return pa.StringArray.from_buffers(len(keys), pa.py_buffer(offsets), pa.py_buffer(letters[present]))


def read_plain(
    block: bytes, lines: int, separator: str, width: int, wanted: Wanted
) -> dict[int, pa.Array] | None:
    """The wanted columns of so many whole lines, without quotes or NULs; None if they are not plain."""
    if wanted.texts & wanted.numbers:
        return None
    texts, numbers = sorted(wanted.texts), sorted(wanted.numbers)
    plan = np.full((width, 3), _SKIP, np.int64)
    for place, column in enumerate(texts):
        plan[column] = _TEXT, place, 0
    for place, column in enumerate(numbers):
        plan[column] = _NUMBER, place, ord(wanted.marks.get(column, "\0"))
    slots = np.zeros((len(texts), 2 ** (lines + lines // 4).bit_length()), np.int32)
    keys, counts = np.empty((len(texts), lines, 2), np.uint64), np.zeros(len(texts), np.int32)
    codes, amounts = np.empty((len(texts), lines), np.int32), np.empty((len(numbers), lines))
    if not _split(np.frombuffer(block, np.uint8), ord(separator), plan, slots, keys, counts, codes, amounts):
        return None
    columns = {column: pa.array(amounts[place]) for place, column in enumerate(numbers)}
    for place, column in enumerate(texts):
        labels = _labels(keys[place, : counts[place]])
        columns[column] = pa.DictionaryArray.from_arrays(codes[place], labels, safe=False)
    return columns

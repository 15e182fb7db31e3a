"""Which firms could enter which destinations."""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel


@kernel
def pick_candidates(
    edges: Ints, chance: Floats, waits: Floats, firm: Ints, bound: Floats, ends: Ints
) -> bool:
    """Pick each firm of block b for destination d with `chance[d, b]`, by skipping those not picked.

    `waits` are standard exponentials. Fills `firm`, `bound` (its chance) and each destination's end in
    them. False if the waits ran out.
    """
    count = 0
    wait = waits[0]
    for destination in range(chance.shape[0]):
        for block in range(chance.shape[1]):
            rate = -math.log1p(-chance[destination, block]) if chance[destination, block] < 1 else 1e300
            position = edges[block]
            while wait < rate * (edges[block + 1] - position):
                position = min(position + int(wait / rate), edges[block + 1] - 1)
                firm[count], bound[count] = position, chance[destination, block]
                position += 1
                count += 1
                if count == len(waits):
                    return False
                wait = waits[count]
            wait -= rate * (edges[block + 1] - position)
        ends[destination] = count
    return True


@kernel
def renumber_firms(firm: Ints, firms: int) -> Ints:
    """Number the firms anew in place, without the gaps. Returns their old numbers."""
    # A bit for each firm, and a count for each 64: a number for each would not stay in the cache.
    words = np.zeros(firms // 64 + 1, np.uint64)
    for pair in range(len(firm)):
        words[np.uint32(firm[pair] >> 6)] |= np.uint64(1) << np.uint64(firm[pair] & 63)
    before = np.zeros(len(words) + 1, np.int32)
    for word in range(len(words)):
        before[word + 1] = before[word] + _ones(words[word])
    members = np.empty(before[-1], np.int32)
    for pair in range(len(firm)):
        place, bit = np.uint32(firm[pair] >> 6), np.uint64(1) << np.uint64(firm[pair] & 63)
        number = np.uint32(before[place] + _ones(words[place] & (bit - np.uint64(1))))
        members[number], firm[pair] = firm[pair], number
    return members


@kernel
def _ones(bits: np.uint64) -> int:
    """How many bits are set. LLVM knows this loop, and makes one instruction of it."""
    count = 0
    while bits:
        bits &= bits - np.uint64(1)
        count += 1
    return count

"""Simulated firms' draws, held only for the pairs of firm and destination that could ever enter.

A firm enters where productivity + noise * luck exceeds the cutoff. Productivity is a standard exponential
(theta times the log of the paper's phi ** (sigma - 1)), and luck a standard normal (-ln c / sigma_c). Entry
depends on the parameters only through the noise, so one set of candidates serves a whole search.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.kernels.candidates import pick_candidates, renumber_firms
from tradeflow.models.multiproduct.theory.equations import entry_cutoffs
from tradeflow.models.multiproduct.theory.exports import PIECE

MOST_NOISE = 4.0
"""Beyond this, productivity has next to no say in where a firm sells."""
NOISE_GRID = np.linspace(0, MOST_NOISE, 21)
SLACK = 0.02
"""More than the cutoff sags below a straight line between two points of NOISE_GRID."""
BLOCK = 0.1
"""Firms this close in productivity share one bound on the luck that they need."""


class Shocks(NamedTuple):
    """A row per candidate pair, by destination."""

    ends: Ints
    """Where each destination's candidates end."""
    firm: Ints
    """Numbered from 0, among the firms that are candidates anywhere."""
    productivity: Floats
    luck: Floats
    key: np.uint64
    """Seeds the products' appeal."""


def _stratified_productivity(members: Ints, firms: int, rng: np.random.Generator) -> Floats:
    """Of the rising `members`. Every firm takes a draw, so that its own is the same whoever is asked for."""
    starts, within = range(0, firms, PIECE), np.empty(len(members))
    cuts = np.searchsorted(members, np.array([*starts, firms], members.dtype))
    for start, first, last in zip(starts, cuts[:-1], cuts[1:], strict=True):
        within[first:last] = rng.random(min(PIECE, firms - start))[members[first:last] - start]
    return -np.log((members + 1 - within) / firms)


def luck_needed(productivity: Floats, shares: Floats, noises: Floats) -> Floats:
    """(destinations, firms): with less luck than this, a firm enters at none of `noises` nor between them."""
    needed = np.full((len(shares), len(productivity)), np.inf)
    for noise, cutoff in zip(noises, entry_cutoffs(shares, noises[:, None]), strict=True):
        np.minimum(needed, (cutoff[:, None] - SLACK - productivity) / max(noise, 1e-9), out=needed)
    return needed


def draw_shocks(
    productivity: Floats, shares: Floats, rng: np.random.Generator, noises: Floats = NOISE_GRID
) -> Shocks:
    """The candidates among firms of falling `productivity`, where `shares` of them enter each destination."""
    leading = _block_leaders(productivity)
    edges = np.append(leading, len(productivity))
    chance = ndtr(-luck_needed(productivity[leading], shares, noises))
    return _draw_candidates(edges, chance, productivity.take, rng)


def draw_stratified(
    firms: int, shares: Floats, rng: np.random.Generator, noises: Floats = NOISE_GRID
) -> Shocks:
    """The candidates among one firm from each of equally likely slices, which lowers simulation noise.

    Most firms are candidates nowhere, and are never held. A firm's slice tells its block, unless it is next
    to an edge.
    """
    again = deepcopy(rng)
    near = (firms * np.exp(-np.arange(0, np.log(firms) + 1, BLOCK))).astype(np.int64)
    near = np.unique(np.clip(near[:, None] + np.arange(-1, 3), 0, firms - 1))
    productivity = _stratified_productivity(near, firms, rng)
    leading = _block_leaders(productivity)
    edges = np.append(near[leading], firms)
    chance = ndtr(-luck_needed(productivity[leading], shares, noises))
    return _draw_candidates(
        edges, chance, lambda members: _stratified_productivity(members, firms, again), rng
    )


def _block_leaders(productivity: Floats) -> Ints:
    """Where each block begins, among falling values."""
    below = np.searchsorted(productivity[::-1], np.arange(0, productivity[0], BLOCK))
    return np.unique(np.append(len(productivity) - below[below > 0], 0))


def _draw_candidates(
    edges: Ints, chance: Floats, productivity_of: Callable[[Ints], Floats], rng: np.random.Generator
) -> Shocks:
    expected = float(np.sum(chance * np.diff(edges)))
    room, ends = int(expected + 10 * np.sqrt(expected)) + 100, np.empty(len(chance), np.int64)
    firm, bound = np.empty(room, np.int32), np.empty(room)
    while not pick_candidates(edges, chance, rng.standard_exponential(room), firm, bound, ends):
        pass  # Ten standard deviations too many: draw again.
    firm, luck = firm[: ends[-1]], bound[: ends[-1]]
    for start in range(0, len(luck), PIECE):
        piece = luck[start : start + PIECE]
        np.negative(ndtri(piece * rng.uniform(2.0**-53, 1, len(piece))), out=piece)
    productivity = productivity_of(renumber_firms(firm, edges[-1]))
    return Shocks(ends, firm, productivity[firm], luck, rng.integers(2**64, dtype=np.uint64))


def draw_entrants(count: int, share: float, noise: float, rng: np.random.Generator) -> Shocks:
    """`count` firms that all enter one destination at this very noise, however small its `share` of firms."""
    noise = max(noise, 1e-9)
    cutoff = float(entry_cutoffs(np.array([share]), noise)[0])
    grid = np.linspace(0, max(cutoff, 0) + 25, 20_000)
    density = np.exp(log_ndtr((grid - cutoff) / noise) - grid)
    mass = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    productivity = np.interp((np.arange(count) + rng.random(count)) / count * mass[-1], mass, grid)
    chance = np.maximum(ndtr((productivity - cutoff) / noise), 1e-200)
    luck = -ndtri(chance * rng.uniform(2.0**-53, 1, count))
    key = rng.integers(2**64, dtype=np.uint64)
    return Shocks(np.array([count], np.int64), np.arange(count, dtype=np.int32), productivity, luck, key)

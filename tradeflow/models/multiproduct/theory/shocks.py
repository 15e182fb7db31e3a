"""Simulated firms' draws, held only for the pairs of firm and destination that could ever enter.

A firm enters where productivity + noise * luck exceeds the cutoff. Productivity is a standard exponential
(theta times the log of the paper's phi ** (sigma - 1)), and luck a standard normal (-ln c / sigma_c). Entry
depends on the parameters only through the noise, so one set of candidates serves a whole search.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.kernels import PIECE, pick_candidates, renumber_firms
from tradeflow.models.multiproduct.theory.equations import entry_cutoffs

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


def stratified_productivity(firms: int, rng: np.random.Generator) -> Floats:
    """One firm from each of equally likely slices, the most productive first. It lowers simulation noise."""
    productivity = np.empty(firms)
    for start in range(0, firms, PIECE):
        piece = productivity[start : start + PIECE]
        slices = np.arange(start + 1.0, start + len(piece) + 1)
        np.negative(np.log((slices - rng.random(len(piece))) / firms), out=piece)
    return productivity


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
    firms = len(productivity)
    steps = np.searchsorted(productivity[::-1], np.arange(0, productivity[0], BLOCK))
    edges = np.unique(np.concatenate([[0, firms], firms - steps])).astype(np.int64)
    chance = ndtr(-luck_needed(productivity[edges[:-1]], shares, noises))
    expected = float(np.sum(chance * np.diff(edges)))
    room, ends = int(expected + 10 * np.sqrt(expected)) + 100, np.empty(len(shares), np.int64)
    firm, bound = np.empty(room, np.int32), np.empty(room)
    while not pick_candidates(edges, chance, rng.standard_exponential(room), firm, bound, ends):
        pass  # Ten standard deviations too many: draw again.
    firm, luck, own = firm[: ends[-1]], bound[: ends[-1]], np.empty(ends[-1])
    for start in range(0, len(luck), PIECE):
        piece = luck[start : start + PIECE]
        np.negative(ndtri(piece * rng.uniform(2.0**-53, 1, len(piece))), out=piece)
    renumber_firms(firm, productivity, own)
    return Shocks(ends, firm, own, luck, rng.integers(2**64, dtype=np.uint64))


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

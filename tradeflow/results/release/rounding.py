"""Rounding to significant digits, and what a rounded figure still tells."""

import numpy as np

from tradeflow.arrays import Floats


def rounded(value: float, digits: int) -> float:
    """By way of text, so that the float prints with no further digits."""
    return float(f"{value:.{digits}g}")


def unrounded(figures: Floats, digits: int) -> tuple[Floats, Floats]:
    """The least and the greatest numbers that round to `figures`. Just under 1,000 the steps are finer."""
    size = np.abs(figures)
    with np.errstate(divide="ignore"):
        inward, outward = (
            0.5 * 10.0 ** (np.floor(np.log10(size * nudge)) + 1 - digits) for nudge in (1 - 1e-12, 1 + 1e-12)
        )
    return figures - np.where(figures > 0, inward, outward), figures + np.where(figures > 0, outward, inward)

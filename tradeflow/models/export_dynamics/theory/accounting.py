"""The arithmetic of section 2 and the data appendices, which needs no model."""

from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats


class Margins(NamedTuple):
    """Exports over sales, and the three factors of which it is the product. Floats, or one a year."""

    trade: Any
    intensity: Any
    """Exports over exporters' sales."""
    participation: Any
    """Exporters over plants."""
    premium: Any
    """Exporters' mean sales over all plants' mean sales."""

    def growth_since(self, base: "Margins") -> "Margins":
        """100 times the log changes, of which the last three add up to the first."""
        return Margins(*(100 * np.log(now / then) for now, then in zip(self, base, strict=True)))


def margins(exports: Any, exporter_sales: Any, sales: Any, exporters: Any, plants: Any) -> Margins:
    """Section 2's decomposition of these totals."""
    participation = exporters / plants
    return Margins(
        exports / sales, exports / exporter_sales, participation, exporter_sales / sales / participation
    )


def export_ratio_growth(trade_before: float, trade_after: float) -> float:
    """100 times the log change in exports over domestic sales, from two values of exports over all sales."""
    return float(100 * np.log(trade_after / (1 - trade_after) * (1 - trade_before) / trade_before))


def iceberg_change(ratio_growth: float, foreign_growth: float, theta: float) -> float:
    """The change in iceberg costs that would explain export growth if every plant exported."""
    return -(ratio_growth - foreign_growth) / (theta - 1)


def implied_elasticity(ratio_growth: float, foreign_growth: float, tariff_change: float) -> float:
    """Yi's elasticity: the one at which tariffs alone would explain that growth."""
    return 1 - (ratio_growth - foreign_growth) / tariff_change


def without_wholesale_margin(export_share: Floats, margin: Floats) -> Floats:
    """Footnote 12: customs values include the cost of getting goods from the plant to the port."""
    return export_share / (1 + margin)


def impute(among_respondents: Floats, respondents: Floats, everyone: Floats) -> Floats:
    """The data appendix: in each size class, non-respondents are taken to export as respondents do.

    Exporters are scaled up by the counts of plants; exporters' sales and exports by sales.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(everyone > 0, among_respondents * everyone / respondents, 0.0)


def fixed_weight_size(employment: Floats, plants: Floats, weights: Floats) -> Floats:
    """(years,): the mean over sectors of employment per plant, each (years, sectors), with fixed weights."""
    return (employment / plants) @ weights / weights.sum()


def splice(older: Floats, newer: Floats) -> Floats:
    """One series at the older classification's level. Each is (years,), with NaN where it is not measured.

    The newer is scaled by the geometric mean of the ratio in the years that both cover.
    """
    both = np.isfinite(older) & np.isfinite(newer)
    return np.where(np.isfinite(older), older, newer * np.exp(np.log(older[both] / newer[both]).mean()))

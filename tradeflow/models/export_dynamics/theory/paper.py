"""Figures from Alessandria and Choi (2012), Federal Reserve Bank of Philadelphia Working Paper 12-20."""

import math

BASE_YEAR, FINAL_YEAR = 1987, 2007
TARGETS = {
    "intensity_before": 0.099,
    "intensity_after": 0.155,
    "mean_employment": 49.4,
    "five_year_exit": 0.37,
    "startup_share": 0.015,
    "shutdown_share": 0.023,
    "participation_large": 0.432,
    "stopper_rate": 0.17,
    "tradable_share": 0.21,
    "labour_share": 0.66,
    "plants": 2.0,
}
"""Section 4 and Table 1. Mean employment is not printed: it is assumed for the 1987 Census."""

TABLE_1_COLUMNS = (
    "export_ratio",
    "trade",
    "participation",
    "premium",
    "intensity",
    "customs",
    "customs_adjusted",
)
TABLE_1 = {
    ("all", "1987"): (5.9, 5.5, 18.3, 305.1, 9.9, 8.1, 7.5),
    ("all", "2007"): (12.2, 10.9, 23.2, 303.2, 15.5, 17.1, 15.3),
    ("all", "log change"): (73.5, 67.7, 23.7, -0.6, 44.6, 74.3, 71.3),
    ("100+", "1987"): (6.7, 6.3, 43.2, 148.0, 9.9, math.nan, math.nan),
    ("100+", "2007"): (13.2, 11.6, 63.0, 119.5, 15.5, math.nan, math.nan),
    ("100+", "log change"): (66.9, 61.1, 37.7, -21.4, 44.9, math.nan, math.nan),
}
FOREIGN_GROWTH, TARIFF_CHANGE = 8.6, -5.0
WHOLESALE_MARGINS = (0.08, 0.105)

TABLE_3 = {
    "five_year_exit": (0.370, 0.370, 0.370),
    "startup_share": (0.015, 0.015, 0.015),
    "shutdown_share": (0.023, 0.023, 0.023),
    "stopper_rate": (0.170, 0.170, 0.461),
    "intensity_before": (0.100, 0.100, 0.100),
}
"""The target, the sunk-cost model and the fixed-cost model."""
SQUARED_RESIDUALS = {"plant_shares": (0.0, 0.304, 0.331), "participation_by_size": (0.0, 0.211, 0.194)}
"""The rest of Table 3, in percent. The paper does not print the distributions behind them."""

EXPERIMENTS = ("benchmark", "A", "KnoNT", "K", "K+A+sigma", "fixed-cost", "corporate-tax")
TABLE_4 = {
    "plant_share": (-33.6, -2.1, -37.2, -2.3, -1.4, -32.8, -30.7, -1.5),
    "employment_share": (-51.4, -1.4, -49.7, 0.3, -2.4, -46.0, -46.5, -0.5),
    "plant_size": (-20.3, 0.9, -25.1, 3.2, 1.7, -20.3, -20.3, 2.3),
    "jobs_under_250": (7.7, -0.9, 4.9, -0.1, -0.1, 7.2, 7.4, -2.0),
    "jobs_from_1000": (-7.9, 0.3, -4.1, -3.0, -3.0, -8.5, -8.3, 0.2),
    "jobs_under_100": (4.7, -1.6, 3.5, -0.4, -0.4, 5.5, 6.9, -1.5),
    "jobs_from_500": (-8.0, 2.1, -3.3, -0.2, -0.2, -8.8, -9.0, 2.0),
    "trade": (67.7, 71.7, 71.7, 71.4, 71.4, 68.4, 55.4, 68.7),
    "intensity": (44.6, 44.9, 44.9, 44.9, 44.9, 44.9, 44.9, 44.9),
    "participation": (23.7, 36.8, 36.8, 37.1, 37.1, 36.9, 19.3, 31.5),
    "premium": (-0.6, -9.9, -9.9, -10.5, -10.5, -13.4, -8.8, -7.8),
    "trade_large": (61.1, 68.4, 70.9, 68.3, 68.3, 68.4, 58.6, 65.9),
    "intensity_large": (44.9, 44.9, 44.9, 44.9, 44.9, 44.9, 44.9, 44.9),
    "participation_large": (37.7, 33.4, 38.6, 33.4, 33.4, 36.1, 26.1, 29.5),
    "premium_large": (-21.4, -9.8, -12.6, -10.0, -10.0, -12.6, -12.3, -8.5),
}
"""The data, then the EXPERIMENTS."""

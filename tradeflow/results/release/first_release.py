"""Run folders of release 1.0 declare no relations. Their percentiles and spreads are known by name."""

from tradeflow.results.exhibits import Table
from tradeflow.results.relations import Percentile, Relation, Spread


def relations_by_name(table: Table) -> list[Relation]:
    """The folder does not hold a percentile's neighbours, so each is withheld."""
    frame, rows = table.frame, range(len(table.frame))
    if "indicator" in frame and table.basis == "rows":
        statistic = [name.rpartition(": ")[2] for name in frame["indicator"]]
        columns = [name for name in frame if name == "value" or name.isdigit()]
        ranked = [row for row in rows if statistic[row] in ("median", "Q1", "Q3")]
        spreads = [row for row in rows if statistic[row] in ("s.d.", "Herfindahl index")]
        return [
            *(Percentile(column, row) for column in columns for row in ranked),
            *(Spread(column, spreads) for column in columns),
        ]
    ranked_columns = {
        "summary_statistics": ("p25", "median", "p75"),
        "sample_spread": ("median",),
        "costs_and_profits": ("median_ratio_exporters", "median_ratio_all"),
    }.get(table.name, ())
    return [
        *(Percentile(column, row) for column in ranked_columns if column in frame for row in rows),
        *([Spread("sd", rows)] if table.name == "summary_statistics" and "sd" in frame else []),
    ]

"""A reader who knows how each table is computed, and has the released CSV files. It imports no tradeflow.

It is also told the true number of firms in any group, which is more than a release gives.
"""

import math

import numpy as np
import pandas as pd
from scipy.optimize import linprog


class Attacker:
    """Unknown totals, by name, with every linear restriction that the tables put on them."""

    def __init__(self, digits, counts):
        self.digits, self.counts = digits, counts
        self.equal, self.at_most, self.percentiles = [], [], []

    def _ends(self, figure):
        half = 0.5 * 10.0 ** (math.floor(math.log10(abs(figure))) + 1 - self.digits) if figure else 0
        half += 1e-8 * abs(figure)
        return figure - half, figure + half

    def _between(self, name, low, high, over=None):
        self.at_most += [{name: -1, over: low}, {name: 1, over: -high}] if name != over else []

    def sees(self, name, figure, times=1, over=None, plus=0):
        """`name`, or `name` over `over`, is (figure + plus) times `times`."""
        if pd.notna(figure) and pd.notna(times):
            self._between(name, *((end + plus) * times for end in self._ends(figure)), over)

    def adds(self, whole, parts):
        self.equal.append(dict.fromkeys(parts, 1) | {whole: -1})

    def range_of(self, names):
        """The least and the greatest that their sum can be, by a plain linear program."""
        rows = self.equal + self.at_most
        # Values and their squares share no row, and are of very different sizes.
        rows = [row for row in rows if _is_square(next(iter(row))) == _is_square(names[0])]
        unknowns = list(dict.fromkeys([*names, *(name for row in rows for name in row if name)]))
        matrix = np.array([[row.get(name, 0) for name in [*unknowns, None]] for row in rows], float)
        matrix = matrix.reshape(len(rows), len(unknowns) + 1)
        unit = np.abs(matrix[:, -1]).max(initial=0) / 1e5 or 1
        sums = sum(any(row is one for one in self.equal) for row in rows)
        equal, below, limits = matrix[:sums, :-1], matrix[sums:, :-1], -matrix[sums:, -1] / unit
        wanted, ends = np.array([name in names for name in unknowns], float), []
        for sign in (1, -1):
            found = linprog(sign * wanted, below, limits, equal, np.zeros(sums), options={"presolve": False})
            assert found.status in (0, 3), f"The tables contradict one another: {found.message}"
            ends.append(sign * found.fun * unit if found.success else math.inf)
        return ends

    def read(self, folder, run="", year=None):
        """Take in one run's tables. `run` tells its sample from another run's."""
        tables = {
            path.stem: pd.read_csv(path, dtype={"product": str, "chapter": str})
            for path in (folder / "tables").glob("*.csv")
        }
        self._funnel(tables, run, year)
        for name, reader in {
            "indicators": self._description,
            "sample": self._sales_variance,
            "markets": self._multiproduct,
            "export_volumes": self._gravity,
            "turnover": self._export_dynamics,
        }.items():
            if name in tables:
                reader(tables, run, year)
        return tables

    def _funnel(self, tables, run, year):
        if "records" in tables:
            self.sees("all", tables["records"].set_index("records")["value"]["used"])
        left_out = tables.get("left_out", pd.DataFrame(columns=["reason", "value"]))
        for row in left_out.itertuples():
            self.sees((run, row.reason), row.value)
        if "no known quantity" in set(left_out["reason"]):
            self.adds((run, "no known quantity"), [(year, "unmeasured")])
        if "indicators" not in tables:
            self.adds(year or "all", [(run, "kept"), *((run, reason) for reason in left_out["reason"])])

    def _shares(self, table, key):
        for label, value, share in table[[key, "value", "share"]].itertuples(index=False):
            self.sees((key, label), value)
            self.sees((key, label), share, over="all")

    def _description(self, tables, *_):
        for row in tables["years"].itertuples():
            self.sees(row.year, row.value)
            self.sees((row.year, "measured"), getattr(row, "with_quantity", math.nan), over=row.year)
            self.adds(row.year, [(row.year, "measured"), (row.year, "unmeasured")])
        years = sorted(tables["years"]["year"])
        self.adds("all", years)
        for name, key in (("destinations", "destination"), ("products", "product"), ("chapters", "chapter")):
            if name in tables:
                self._shares(tables[name], key)
                self.adds("all", [(key, label) for label in tables[name][key]])
        if "not_countries" in tables:
            self._shares(tables["not_countries"], "destination")
        for chapter, codes in tables["products"]["product"].groupby(tables["products"]["product"].str[:2]):
            self.adds(("chapter", chapter), [("product", code) for code in codes])
        figures = [tables["indicators"]]
        for wide in ("firm_sizes", "concentration", "firm_dynamics"):
            columns = [str(year) for year in years if str(year) in tables.get(wide, ())]
            if columns:
                figures.append(tables[wide].melt("code", columns, "year").astype({"year": int}))
        known = pd.concat(figures).groupby(["year", "code"])["value"].first()
        for year in years:
            self._indicators(known[year], year)
            self._turnover(year, year - 1 in years, year + 1 in years)

    def _indicators(self, known, year):
        groups = {"A6": year, "A7": (year, "new"), "A10": (year, "old"), "A8": (year - 1, "stops")}
        for code, group in (groups | {"A9": (year, "new", "stays")}).items():
            firms, mean, sd = self.counts.get(group, math.nan), known[f"{code}i"], known[f"{code}iii"]
            self.sees(group, mean, firms)
            self.percentiles += [known[code + numeral] for numeral in ("ii", "iv", "v")]
            if pd.notna(sd) and pd.notna(mean):
                ends = zip(self._ends(sd), self._ends(mean), strict=True)
                self._between(("squares", group), *((firms - 1) * s**2 + firms * m**2 for s, m in ends))
        if pd.notna(known["B1"]) and pd.notna(known["A6i"]):
            ends = zip(self._ends(known["B1"]), self._ends(known["A6i"]), strict=True)
            self._between(("squares", year), *(h * (m * self.counts[year]) ** 2 for h, m in ends))
        self.sees((year, "new"), known["C4"], over=year)
        for code, top, below in (("B2i", 1, 5), ("B2ii", 5, 25), ("B2iii", 25, 100)):
            self.sees((year, f"top {top}"), known[code], over=year)
            wider = year if below == 100 else (year, f"top {below}")
            self.adds(wider, [(year, f"top {top}"), (year, f"top {below} less {top}")])

    def _turnover(self, year, before, after):
        sums = [(year, [(year, "new"), (year, "old")])] * before
        sums += [(year, [(year, "stays"), (year, "stops")])] * after
        if before and after:
            sums += [((year, a), [(year, a, b) for b in ("stays", "stops")]) for a in ("new", "old")]
            sums += [((year, b), [(year, a, b) for a in ("new", "old")]) for b in ("stays", "stops")]
        for whole, parts in sums:
            parts = [part for part in parts if self.counts.get(part)]
            self.adds(whole, parts)
            self.adds(("squares", whole), [("squares", part) for part in parts])

    def _sales_variance(self, tables, run, year):
        rows = tables["sample"].set_index(["level", "sample"])["value"]
        for (level, sample), value in rows.items():
            kept = (run, "kept at whole codes" if level == "whole codes" else "kept")
            self.sees(year if sample == "full" else kept, value)
        self.adds((run, "kept"), [(run, "kept at whole codes"), (run, "kept only at fewer digits")])

    def _multiproduct(self, tables, run, _):
        def name(market):
            return (run, "kept") if market == "World" else (run, "market", market)

        for row in tables["markets"].merge(tables["scope_and_scale"], on="market").itertuples():
            self.sees(name(row.market), row.share_of_exports, over=name("World"))
            self.sees(name(row.market), row.mean_exports, row.firms)
            self.percentiles.append(row.median_exports)
        kinds = ["single_product_firms", "top_products", "other_products"]
        for row in tables["export_shares"].to_dict("records"):
            self.adds(name(row["market"]), [(run, row["market"], kind) for kind in kinds])
            for kind in kinds:
                self.sees((run, row["market"], kind), row[kind], over=name(row["market"]))
        costs = tables["destinations"].set_index("destination")
        oecd = costs.index.isin(["USA", "DEU", "JPN", "FRA", "CAN", "ESP"])
        self.adds(name("World"), [name("OECD"), name("Non-OECD")])
        self.adds(name("OECD"), list(map(name, costs.index[oecd])))
        self.adds(name("Non-OECD"), list(map(name, costs.index[~oecd])))
        # Among destinations with one delta, the first product's cost is in proportion to mean sales.
        costs = costs.dropna(subset="first_product_cost")
        for first in costs.index[costs["first_product_cost"] == 1]:
            for label, row in costs[costs["region"] == costs["region"][first]].iterrows():
                self.sees(
                    name(label), row["first_product_cost"], row["firms"] / costs["firms"][first], name(first)
                )

    def _yearly(self, table, run):
        for row in table.itertuples():
            self.sees((run, "kept", row.year), row.exports)
            self.adds(row.year, [(run, "kept", row.year), (run, "left out", row.year)])
        self.adds((run, "kept"), [(run, "kept", year) for year in table["year"]])

    def _gravity(self, tables, run, _):
        volumes = tables["export_volumes"]
        self._yearly(volumes, run)
        for row in volumes.itertuples():
            growth = getattr(row, "growth_since_first_year", math.nan)
            self.sees((run, "kept", row.year), growth, over=(run, "kept", volumes["year"].min()), plus=1)
        for row in tables["summary_statistics"].query("variable == 'Exports'").itertuples():
            self.sees((run, "kept"), row.mean, row.n)
            self.percentiles += [row.p25, row.median, row.p75]

    def _export_dynamics(self, tables, run, _):
        self._yearly(tables["turnover"], run)
        years = set(tables["turnover"]["year"])
        later = [year for year in years if year - 1 in years]
        self.adds((run, "later"), [(run, "kept", year) for year in later])
        self.adds((run, "later"), [(run, "starters"), (run, "not starters")])
        for share in tables["data_moments"].query("moment.str.startswith('Starters')")["data"]:
            self.sees((run, "starters"), share, over=(run, "later"))


def _is_square(name):
    return isinstance(name, tuple) and name[0] == "squares"

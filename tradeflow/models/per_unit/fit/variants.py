"""The samples and settings of the paper's robustness checks, R1 to R7 (section 3.6.1)."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.per_unit.fit.criterion import Problem, pose_problem
from tradeflow.models.per_unit.options import SMALL_CELLS, Options
from tradeflow.models.per_unit.sample.rules import (
    Sample,
    check_dispersion,
    large_cells,
    not_by_weight,
    select_cells,
)
from tradeflow.models.per_unit.sample.side_tables import homogeneous_share, product_elasticities
from tradeflow.moments.groups import over_groups
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel

MAIN_DESTINATIONS = 3


class Specification(NamedTuple):
    """One column of the paper's tables."""

    name: str
    title: str
    sample: Sample
    problem: Problem
    warnings: tuple[str, ...] = ()


class Unavailable(InputError):
    """The records or the inputs given cannot support a variant. The run goes on, and says so."""


def _flows_to(flows: Flows, destinations: int) -> Ints:
    return np.bincount(flows.destination, minlength=destinations)


def _or_unavailable(select: Callable[[], Sample]) -> Sample:
    try:
        return select()
    except InputError as error:
        raise Unavailable(str(error)) from None


class Variants:
    """Builds each variant from the baseline's sample, or from the panel."""

    def __init__(self, panel: Panel, baseline: Sample, options: Options, other_records: Panel | None) -> None:
        self.panel, self.baseline, self.options, self.other_records = panel, baseline, options, other_records

    def build(self) -> tuple[list[Specification], list[str]]:
        """The variants that can be estimated, and a line for each that lacks an input or a large cell."""
        builders = {
            "R1": self._same_firms,
            "R2": self._homogeneous,
            "R3": self._small_cells,
            "R4": self._counted_in_units,
            "R5": self._other_year,
            "R6": self._other_country,
            "R7": self._by_product,
        }
        built, unavailable = [], []
        for name in sorted(self.options.variant):
            try:
                built.append(builders[name]())
            except Unavailable as reason:
                unavailable.append(f"Variant {name} is left out. {' '.join(str(reason).split())}")
        return built, unavailable

    @cached_property
    def _with_small_cells(self) -> Sample:
        rules = (self.options.digits, self.baseline.year, self.options.variant_min_firms, "variant_min_firms")
        return _or_unavailable(lambda: large_cells(self.panel, *rules))

    def _finish(
        self, name: str, title: str, sample: Sample, *warnings: str, sigma: Floats | None = None
    ) -> Specification:
        """`sigma`, if given, is for every product of the panel."""
        small = name in SMALL_CELLS
        if not len(sample.flows.value):
            option = "variant_min_firms" if small else "min_firms"
            raise Unavailable(
                f"No such cell has {getattr(self.options, option)} or more firms. Try a lower {option}, or "
                "coarser products with --set digits=4."
            )
        sample = _or_unavailable(lambda: check_dispersion(sample.connected()))
        options = self.options.model_copy(update={"moments": 4}) if small else self.options
        problem = pose_problem(
            sample, options, options.sigma[0] if sigma is None else sigma[sample.product_codes]
        )
        return Specification(name, title, sample, problem, warnings)

    def _same_firms(self) -> Specification:
        sample = self._with_small_cells
        digits, count = self.options.digits, len(sample.labels)
        flows = np.sum(
            over_groups(self.panel, _flows_to, count, by="product", digits=digits, years=[sample.year]),
            axis=0,
        )
        main = np.argsort(-flows, kind="stable")[:MAIN_DESTINATIONS]
        there = np.isin(sample.flows.destination, main)
        pairs = sample.flows.product.astype(np.int64) << 32 | sample.flows.firm
        pair = np.unique(pairs, return_inverse=True)[1]
        everywhere = there & (np.bincount(pair, there) == MAIN_DESTINATIONS)[pair]
        enough = (np.bincount(sample.cell, everywhere) >= self.options.variant_min_firms)[sample.cell]
        return self._finish("R1", "Same firms, three markets", sample.where(everywhere & enough, "R1"))

    def _unlisted(self, sample: Sample, values: Floats, what: str) -> list[str]:
        missing, products = int(np.isnan(values[sample.product_codes]).sum()), len(sample.product_codes)
        if missing == products:
            raise Unavailable(f"No product of the sample has {what} in the files given. Check their codes.")
        return [f"{missing} of {products} products have no {what.split(' ', 1)[1]}, and are left out."] * (
            missing > 0
        )

    def _homogeneous(self) -> Specification:
        if not self.options.rauch:
            raise Unavailable(
                "It needs Rauch's classes: --set rauch=RAUCH.xlsx,HS_TO_SITC.xlsx (his file, and the United "
                "Nations' table from HS to SITC Rev. 2), or a table of `product` and `class`."
            )
        share = homogeneous_share(list(self.baseline.catalogue["product"]), self.options.rauch)
        sample = self._with_small_cells
        warnings = self._unlisted(sample, share, "a Rauch class")
        return self._finish(
            "R2", "Homogeneous goods", sample.where(share[sample.flows.product] > 0.5, "R2"), *warnings
        )

    def _small_cells(self) -> Specification:
        return self._finish("R3", f"Cells of {self.options.variant_min_firms}+ firms", self._with_small_cells)

    def _counted_in_units(self) -> Specification:
        counted = not_by_weight(self.baseline.catalogue["unit"])
        if not counted.any():
            raise Unavailable(
                "It needs products whose unit is no weight: --map quantity=COLUMN --map unit=COLUMN."
            )
        sample = large_cells(self.panel, self.options.digits, self.baseline.year, self.options.min_firms)
        return self._finish("R4", "Goods counted in units", sample.where(counted[sample.flows.product], "R4"))

    def _other_year(self) -> Specification:
        year, others = self.baseline.year, [year for year in self.panel.years if year != self.baseline.year]
        if self.options.other_year is not None and self.options.other_year not in others:
            raise InputError(
                f"other_year={self.options.other_year} must be a year of the records, and not the baseline's "
                f"({year}).\nChoose from: {', '.join(map(str, others)) or '(none)'}."
            )
        if not others:
            raise Unavailable("It needs the records of a second year: add them to the input.")
        chosen = self.options.other_year or max(
            (other for other in others if other < year), default=others[0]
        )
        sample = _or_unavailable(lambda: select_cells(self.panel, self.options, chosen))
        return self._finish("R5", f"Year {chosen}", sample)

    def _other_country(self) -> Specification:
        panel = self.other_records
        if panel is None:
            raise Unavailable(
                "It needs another country's records: `tradeflow ingest` them, then --set other_records=PANEL."
            )
        year = self.baseline.year if self.baseline.year in panel.years else panel.years[-1]
        sample = _or_unavailable(lambda: select_cells(panel, self.options, year))
        warnings = (*panel.summary.warnings, *panel.unit_warnings(self.options.digits))
        return self._finish("R6", f"Another country, {year}", sample, *warnings)

    def _by_product(self) -> Specification:
        if self.options.elasticities is None:
            raise Unavailable(
                "It needs each product's elasticity: --set elasticities=FILE, with the columns `product` "
                "and `sigma`, or as Broda, Greenfield and Weinstein publish it."
            )
        sample, products = self.baseline, list(self.baseline.catalogue["product"])
        sigma = product_elasticities(products, self.options.elasticities, self.options.elasticities_country)
        warnings = self._unlisted(sample, sigma, "an elasticity")
        known = sample.where(np.isfinite(sigma)[sample.flows.product], "R7")
        return self._finish("R7", "Sigma, gamma by product", known, *warnings, sigma=sigma)


def baseline_of(sample: Sample, options: Options, sigma: float, name: str = "") -> Specification:
    """The whole sample, at one sigma."""
    return Specification(name, "Baseline", sample, pose_problem(sample, options, sigma))


def _build(*inputs: Any) -> tuple[list[Specification], list[str]]:
    return Variants(*inputs).build()


def _outline(built: tuple[list[Specification], list[str]]) -> tuple[list[str], list[str]]:
    return [one.name for one in built[0]], built[1]


def _pick(built: tuple[list[Specification], list[str]], place: int) -> Specification:
    return built[0][place]


def variants_of(
    panel: Panel, baseline: Later[Sample], options: Options, other_records: Panel | None, engine: Engine
) -> tuple[dict[str, Later[Specification]], list[str]]:
    """`Variants.build`, with the variants by name and left on the workers."""
    if not options.variant:
        return {}, []
    built = engine.step(_build, panel, baseline, options, other_records)
    names, unavailable = engine.step(_outline, built).result()
    return {name: engine.step(_pick, built, place) for place, name in enumerate(names)}, unavailable

"""Customs records drawn from the model, in an economy shaped like the paper's Brazil."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.interface import Simulation
from tradeflow.models.multiproduct.options import SimulationOptions
from tradeflow.models.multiproduct.theory.equations import Parameters
from tradeflow.models.multiproduct.theory.exports import position_in_run
from tradeflow.models.multiproduct.theory.shocks import draw_shocks
from tradeflow.models.multiproduct.theory.simulator import Setting, simulate_sales

REGIONS = ("LAC", "ROW")
BRAZILIAN_FIRMS = 331_528
NEAR = """
ARG URY CHL PRY BOL MEX PER VEN COL ECU CRI PAN DOM GTM PRI SLV HND TTO CUB NIC JAM SUR GUY BRB HTI BHS
ABW BLZ CYM ATG LCA GRD VCT DMA KNA VGB TCA CUW SXM VIR
"""
FAR = """
USA DEU ITA GBR ESP FRA PRT CAN NLD JPN BEL ZAF AUS CHN AGO KOR SGP CHE ISR SWE SAU ARE IND THA TUR GRC
DNK EGY NZL MYS IDN PHL RUS NOR AUT FIN POL NGA IRL LBN MAR KWT IRN CYP JOR PAK HUN CZE TUN KEN DZA GHA
CIV MOZ ROU SEN VNM LKA BGD OMN QAT BHR SYR UKR BGR HRV SVN SVK MLT ISL LUX EST LVA LTU CMR GAB TZA MUS
ZWE NAM CPV YEM LBY SDN ETH UGA ZMB MWI MDG BEN TGO GIN MLI BFA NER MRT GMB SLE LBR COG COD GNQ TCD RWA
BDI BWA LSO SYC DJI KAZ UZB GEO ARM AZE BLR MDA ALB MKD BIH NPL MMR KHM LAO MNG BRN FJI PNG MDV IRQ AFG
"""
CHAPTERS, HEADINGS, SUBHEADINGS = np.arange(28, 97), 20, 9


def brazil(destinations: int = 170) -> tuple[list[str], Ints, Floats]:
    """Destinations, their regions and the share of firms in each.

    The paper prints the counts of Argentina and the United States. The others fall away smoothly, so that
    there are about as many pairs of firm and destination as it reports.
    """
    near = max(2, round(destinations * 40 / 170))
    far = destinations - near
    in_near = np.r_[4590, 3000, 2600, 2500, 1900, np.maximum(1600 * 0.84 ** np.arange(35), 2)]
    in_far = np.r_[3083, 1150, 950, 850, 750, np.maximum(730 * 0.951 ** np.arange(125), 1)]
    shares = np.round(np.concatenate([in_near[:near], in_far[:far]])) / BRAZILIAN_FIRMS
    return NEAR.split()[:near] + FAR.split()[:far], np.repeat([0, 1], [near, far]), shares


def simulate(options: SimulationOptions, rng: np.random.Generator) -> Simulation:
    """One year of records. A firm's products are neighbouring codes, from a core product of its own."""
    truth = Parameters(
        np.array(options.delta), options.alpha, options.theta, options.sigma_xi, options.sigma_c
    )
    labels, region, shares = brazil(options.destinations)
    productivity = np.sort(rng.standard_exponential(options.firms))[::-1]
    shocks = draw_shocks(productivity, shares, rng, np.array([truth.entry_noise]))
    sales = simulate_sales(
        truth, Setting(region, shares, options.products, options.sales_equation == "appendix"), shocks, rng
    )
    if not len(sales.firm):
        raise InputError(f"None of the {options.firms:,} simulated firms exports. Simulate more firms.")

    exporters, number = np.unique(sales.firm, return_inverse=True)
    firm = np.repeat(rng.permutation(len(exporters))[number], sales.scope)
    destination = np.repeat(sales.destination, sales.scope)
    codes = [
        f"{c}{h:02}{s}0" for c in CHAPTERS for h in range(1, HEADINGS + 1) for s in range(1, SUBHEADINGS + 1)
    ]
    product = (rng.integers(len(codes), size=len(exporters))[firm] + position_in_run(sales.scope)) % len(
        codes
    )
    first_product_cost = 1e5 * shares**0.25 * rng.lognormal(0, 0.3, len(shares))
    records = pd.DataFrame(
        {
            "firm": pd.array([f"F{index:07}" for index in range(len(exporters))], dtype="str").take(firm),
            "product": pd.array(codes, dtype="str").take(product),
            "destination": pd.array(labels, dtype="str").take(destination),
            "year": 2000,
            "value": first_product_cost[destination] * np.exp(sales.log_sales),
        }
    )
    return Simulation(
        records=records,
        truth=truth.named(REGIONS),
        options={"home": "BRA", "potential_firms": options.firms},
        side_tables={"regions": pd.DataFrame({"destination": labels, "region": np.array(REGIONS)[region]})},
    )

"""The per-unit model in words: its answer, its method, its conventions, and why the two methods differ."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tradeflow.models.per_unit.options import CounterfactualOptions, Options

if TYPE_CHECKING:
    from tradeflow.models.per_unit.fit.diagnostics import PriceLink
    from tradeflow.models.per_unit.fit.prices import Corroboration
    from tradeflow.results.findings import Estimate

LABELS = {
    "gamma": "Pareto shape of productivity",
    "mean_share": "Per-unit cost over consumer price, mean",
    "median_share": "Per-unit cost over consumer price, median",
}
PRICE_LABELS = {
    "freight_per_unit_part": "Part of freight that is charged per unit",
    "freight_rate": "Freight over value, median",
    "distance_slope": "Log quantity on log price times log distance",
}
SPREAD_BY_VALUE = (
    "A declaration's freight may have been spread over its items by value, which hides a per-unit part."
)
COUNTERFACTUAL_LABELS = {
    "iceberg_equivalent": "Iceberg cost tau with the same welfare",
    "revenue_ratio": "Its revenue over the per-unit tariff's",
    "welfare_gain": "Proportional rise in real income",
    "price_index": "Price index, before the cut",
    "dividend": "Dividend per share, before the cut",
    "home_share": "Share of spending on home goods, before the cut",
}
WELFARE = {
    "tariffs": "equal price indices, with profits held constant as in the paper's footnote 24",
    "equilibrium": "wages plus dividends, over the price index raised to the spending share",
}
NO_TEST = "The test of no per-unit costs is left out. It needs --replications above 0."


def _with_interval(estimate: Estimate, form: str, level: float) -> str:
    if estimate.se is None:
        return f"{estimate.value:z{form}}"
    interval = f" ({100 * level:g}% interval {estimate.lower:z{form}} to {estimate.upper:z{form}})"
    return f"{estimate.value:z{form}}{interval}"


def summary(share: Estimate, year: int, options: Options) -> str:
    """The answer."""
    told = _with_interval(share, ".1%", options.level)
    return (
        f"Per-unit trade costs average {told} of the consumer price in {year}, assuming "
        f"sigma = {options.sigma[0]:g}."
    )


def per_unit_freight(prices: Corroboration) -> tuple[float, float]:
    """The least and the most that it is of value plus freight. A part that is unknown may be none or all."""
    rate, part = prices.found["freight_rate"].estimate, prices.found.get("freight_per_unit_part")
    parts = (part.estimate.lower, part.estimate.upper) if part else (0.0, 1.0)
    rates = np.array([rate.lower, rate.upper], float)
    least, most = np.clip(np.array(parts, float), 0, 1) * rates / (1 + rates)
    return float(least), float(most)


def evidence(prices: Corroboration, link: PriceLink, level: float) -> str:
    """What freight and distance show; without either, how quantities move with prices."""
    found, said = {name: one.estimate for name, one in prices.found.items()}, []
    if "freight_rate" in found:
        rate = f"Where it is recorded, freight is a median {found['freight_rate'].value:.1%} of value"
        if part := found.get("freight_per_unit_part"):
            rate += f", and the part of it that is charged per unit is {_with_interval(part, '.2f', level)}"
        said += [f"{rate}.", *([SPREAD_BY_VALUE] if part else [])]
    if slope := found.get("distance_slope"):
        incomes = "" if "gdp_per_capita" in prices.traits else ", not allowing for their incomes"
        tilt = _with_interval(slope, ".2f", level)
        said.append(f"The tilt of dearer firms' quantities towards farther markets is {tilt}{incomes}.")
    if not said and not np.isnan(link.correlation):
        return f"Within cells, log quantity and log unit value have a correlation of {link.correlation:.2f}."
    return " ".join(said)


def why_methods_differ(options: Options) -> str:
    """For the comparison beside the estimates."""
    mirror = " With four moments it also passes over a minimum that is the records' mirror image."
    return (
        "The paper's method compares trimmed percentiles of small cells with those of an infinite "
        "population, which understates dispersion and so overstates per-unit costs; the corrected method "
        f"allows for both.{mirror if options.moments == 4 else ''}"
    )


def counterfactual_method(options: CounterfactualOptions) -> str:
    """A paragraph for an appendix."""
    if options.scenario == "tariffs":
        base = "consumer price" if options.tariff_base == "consumer_price" else "price before the tariff"
        quality = f" Quality rises with unit cost, with elasticity {options.eta:g}." if options.eta else ""
        what = (
            "From free trade, we impose either a per-unit tariff on one source, or the iceberg cost that "
            "leaves the importer's price index the same, and compare their revenues. The latter is charged "
            f"on the {base}.{quality}"
        )
    else:
        what = (
            "We solve for the price indices, entry cutoffs and global dividend of a world with Pareto "
            "productivity, CES demand and wages fixed by a freely traded transport service, before and after "
            f"removing {options.reduction:.0%} of the per-unit costs between countries."
        )
    return f"{what} Integrals over productivity are evaluated exactly, as hypergeometric functions."


def method(options: Options) -> str:
    """A paragraph for an appendix."""
    trimming = f", after dropping quantities outside the {options.trim:g} and {1 - options.trim:g} quantiles"
    sentences = [
        "Firms draw Pareto productivity with shape gamma, face CES demand, and pay both an iceberg and a "
        "per-unit trade cost. The per-unit cost compresses the top of the distribution of export quantities.",
        f"In each product-destination cell with at least {options.min_firms} firms, in the largest connected "
        f"set of products and destinations, we compute {options.moments} log ratios of percentiles of "
        f"quantity{trimming if options.trim else ''}.",
        "We choose gamma, and the cost B as a product effect times a destination effect, to minimise the "
        f"unweighted sum of squared gaps to the model's ratios, given sigma = {options.sigma[0]:g}, and keep "
        f"the best of {options.starts} starts.",
    ]
    if options.rejects_mirror and options.has_four_moments:
        sentences.append(
            "With four ratios, we pass over any minimum that fits all twelve much worse than another does."
        )
    if options.matches_order_statistics:
        sentences.append(
            "The model's ratios are those expected of the same order statistics in a cell of the same size."
        )
    if options.simulated_for_bias:
        sentences.append(
            "The remaining bias of gamma and of the mean share is measured on "
            f"{options.simulated_for_bias} samples simulated from the fitted model, and removed."
        )
    how = "in all their cells together" if options.resamples_firms else "within each cell"
    how += " (with smoothed quantities)" * (options.resamples_firms and options.matches_order_statistics)
    sentences.append(
        "Costs are reported as a share of the cell's mean consumer price. Standard errors come from "
        f"resampling firms with replacement {how}, and intervals are normal."
    )
    return " ".join(sentences)


def conventions(options: Options) -> dict[str, str]:
    """The choices on which another program might differ."""
    scale = "logs" if options.matches_order_statistics else "levels"
    minimum = "the lowest that the starts reach"
    if options.rejects_mirror and options.has_four_moments:
        minimum += "; with four moments, among those that also fit all twelve ratios nearly best"
    return {
        "minimum": minimum,
        "sigma": f"{options.sigma[0]:g}, assumed: the quantities do not identify it",
        "percentiles": f"NumPy's {options.percentile_rule} rule, interpolated in {scale}",
        "trimming": f"{options.trim:.1%} at each end, by value, so that ties at the cut stay; firms are "
        "counted before it, and each resample is trimmed again",
        "shares": "unweighted over the cells used, except by product and by destination, which average over "
        "every pair, traded or not",
        "normalisation": "b is 1 in the destination with most cells, so beta is the product's B there",
        "intervals": "the estimate plus and minus a normal quantile times the bootstrap standard deviation, "
        "cut to the values that the model allows. Resamples lie off the estimate, so only "
        "their spread is used",
    }


def counterfactual_summary(
    parameters: dict[str, float], values: dict[str, float], options: CounterfactualOptions
) -> str:
    """The counterfactual's answer, with the parameters that it assumes."""
    stated = ", ".join(f"{name} = {value:.3g}" for name, value in parameters.items())
    if options.scenario == "tariffs":
        return (
            f"With {stated}, the per-unit tariff costs consumers as much as an iceberg cost of "
            f"{values['iceberg_equivalent']:.3f}. As an ad valorem tariff, that would raise "
            f"{values['revenue_ratio']:.2f} times the revenue."
        )
    return (
        f"With {stated}, removing {options.reduction:.0%} of the per-unit costs between countries "
        f"changes real income by {values['welfare_gain']:+.2%} on average."
    )

"""The per-unit model in words: its method, its conventions, and why the two methods differ."""

from tradeflow.models.per_unit.options import Options

WHY_METHODS_DIFFER = (
    "The paper's method compares trimmed percentiles of small cells with those of an infinite population, "
    "which understates dispersion and so overstates per-unit costs; the corrected method allows for both."
)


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
    if options.matches_order_statistics:
        sentences.append(
            "The model's ratios are those expected of the same order statistics in a cell of the same size."
        )
    if options.simulated_for_bias:
        sentences.append(
            "The remaining bias of gamma and of the mean share is measured on "
            f"{options.simulated_for_bias} samples simulated from the fitted model, and removed."
        )
    sentences.append(
        "Costs are reported as a share of the cell's mean consumer price. Standard errors come from "
        "resampling firms with replacement within each cell, and intervals are normal."
    )
    return " ".join(sentences)


def conventions(options: Options) -> dict[str, str]:
    """The choices on which another program might differ."""
    scale = "logs" if options.matches_order_statistics else "levels"
    return {
        "sigma": f"{options.sigma[0]:g}, assumed: the quantities do not identify it",
        "percentiles": f"NumPy's {options.percentile_rule} rule, interpolated in {scale}",
        "trimming": f"{options.trim:.1%} at each end, by value, so that ties at the cut stay; firms are "
        "counted before it, and each resample is trimmed again",
        "shares": "unweighted over the cells used, except by product and by destination, which average over "
        "every pair, traded or not",
        "normalisation": "b is 1 in the destination with most cells, so beta is the product's B there",
        "intervals": "the estimate plus and minus a normal quantile times the bootstrap standard deviation",
    }

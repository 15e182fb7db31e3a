"""A statistic of your own: the share of exports that the largest tenth of firms make."""

import numpy as np


def top_share(flows, weights):
    """`weights` says how often each row's firm was drawn."""
    firms = flows.assign(drawn=weights).groupby("firm").agg(sales=("value", "sum"), drawn=("drawn", "first"))
    sales = np.sort(np.repeat(firms["sales"].to_numpy(), firms["drawn"].to_numpy()))
    return {"top_share": sales[-max(1, len(sales) // 10) :].sum() / sales.sum()}

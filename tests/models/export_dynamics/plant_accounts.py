"""One year's markets, rebuilt plant by plant from prices and demand curves (eqs. 1-14)."""

import numpy as np


def bundle_cost(share, first, second):
    return (first / share) ** share * (second / (1 - share)) ** (1 - share)


def account(p, z, alphas, alpha_nontradable, markets, plants, exporters, nontradable):
    """Ratios that are 1 in equilibrium; the labour and capital that plants hire; and plants' profits."""
    theta, gamma, weight, markup = p.theta, p.gamma, p.tradable_weight, p.theta / (p.theta - 1)
    wage, rent, price_t, output = markets.wage, markets.rent, markets.tradable_price, markets.output
    cost_t = bundle_cost(p.alpha_x, price_t, bundle_cost(alphas, rent, wage)) / np.exp(z + p.productivity)
    cost_n = bundle_cost(alpha_nontradable, rent, wage) / np.exp(z)
    home, delivered, local = markup * cost_t, (1 + p.iceberg) * markup * cost_t, markup * cost_n
    index_t = (home ** (1 - theta) @ plants + delivered ** (1 - theta) @ exporters) ** (1 / (1 - theta))
    index_n = (local ** (1 - theta) @ nontradable) ** (1 / (1 - theta))

    final_t, final_n = weight * index_t**-gamma * output, (1 - weight) * index_n**-gamma * output
    composite = markets.tradable_sales / index_t
    at_home, abroad = ((price / index_t) ** -theta * composite for price in (home, delivered))
    sold_n = (local / index_n) ** -theta * final_n
    spent_t = cost_t * (at_home * plants + (1 + p.iceberg) * abroad * exporters)
    spent_n = cost_n * sold_n @ nontradable
    if gamma == 1:
        produced = (final_t / weight) ** weight * (final_n / (1 - weight)) ** (1 - weight)
    else:
        power = (gamma - 1) / gamma
        parts = weight ** (1 / gamma) * final_t**power + (1 - weight) ** (1 / gamma) * final_n**power
        produced = parts ** (1 / power)
    return {
        "ratios": np.array(
            [
                index_t / price_t,
                produced / output,
                (final_t + p.alpha_x * spent_t.sum() / index_t) / composite,
                (index_t * final_t + index_n * final_n) / output,
            ]
        ),
        "labour": ((1 - p.alpha_x) * (1 - alphas) @ spent_t + (1 - alpha_nontradable) * spent_n) / wage,
        "capital": ((1 - p.alpha_x) * alphas @ spent_t + alpha_nontradable * spent_n) / rent,
        "domestic_profit": home * at_home / theta,
        "export_profit": delivered * abroad / theta,
        "nontradable_profit": local * sold_n / theta,
        "entry_price": bundle_cost(p.zeta, 1, wage) if 0 < p.zeta < 1 else wage ** (1 - p.zeta),
    }

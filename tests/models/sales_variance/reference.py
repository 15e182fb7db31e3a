"""The likelihood written the slow and obvious way, in the paper's own parameters."""

import numpy as np
from scipy.special import log_ndtr, logsumexp
from scipy.stats import norm

from tradeflow.models.sales_variance.options import Design
from tradeflow.models.sales_variance.simulate import draw_product
from tradeflow.models.sales_variance.theory import sharp
from tradeflow.models.sales_variance.theory.sales import arrange


def simulated(share, seed, **design):
    firm, destination, _, log_sales = draw_product(Design(**design), share, np.random.default_rng(seed))
    return arrange(firm, destination, log_sales - log_sales.min())


def dense(sales):
    """(firms, destinations): log sales above the threshold, NaN where there is none."""
    table = np.full((len(sales.weight), sales.places), np.nan)
    table[np.repeat(np.arange(len(sales.weight)), np.diff(sales.start)), sales.destination] = sales.excess
    return table


def log_likelihood(sales, effects, s_b, s_x, truncated, span=(-12, 14)):
    """`effects` are a_j - c. The standardised firm effect is integrated over `span` by brute force."""
    u, step = np.linspace(*span, 1501, retstep=True)
    mean = effects[:, None] + s_b * u
    log_weight = norm.logpdf(u) + np.log(step)
    none = log_ndtr(-mean / s_x)
    y = dense(sales)[:, :, None]
    terms = np.where(np.isnan(y), none, -0.5 * ((y - mean) / s_x) ** 2 - np.log(s_x * np.sqrt(2 * np.pi)))
    total = sales.weight @ logsumexp(terms.sum(axis=1) + log_weight, axis=1)
    if truncated:
        total -= sales.weight.sum() * logsumexp(log_weight, b=-np.expm1(none.sum(axis=0)))
    return total


def at_fit(sales, rule, parameters, **keywords):
    """The same at our parameters."""
    model = sharp.structure(parameters, np.sin(rule.angle(parameters[-1])) ** 2, rule.tilted)
    s_b, s_x = np.sqrt([model.firm_variance, model.firm_destination_variance])
    return log_likelihood(sales, model.effects, s_b, s_x, rule.truncated, **keywords)


def noisy_log_likelihood(
    sales, effects, thresholds, s_b, s_x, s_nu, truncated, parts=((1, 0, 1),), luck=((1, 0),)
):
    """Noisy entry. x is s_x times a mixture with `parts`; `luck` has shares and sizes of a firm's lift."""
    u, step = np.linspace(-12, 14, 1501, retstep=True)
    mean, y = effects[:, None] + s_b * u, dense(sales)[:, :, None]
    density = sum(share * norm.pdf(y, mean + s_x * centre, s_x * sd) for share, centre, sd in parts)
    firms = seen = 0
    for chance, lift in luck:
        cut = thresholds[:, None] - lift
        none = sum(
            share * norm.cdf(cut, mean + s_x * centre, np.hypot(s_x * sd, s_nu))
            for share, centre, sd in parts
        )
        terms = np.where(np.isnan(y), none, density * norm.cdf(y, cut, s_nu))
        firms += chance * step * terms.prod(axis=1) @ norm.pdf(u)
        seen += chance * step * (1 - none.prod(axis=0)) @ norm.pdf(u)
    return sales.weight @ np.log(firms / (seen if truncated else 1))

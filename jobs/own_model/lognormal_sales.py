"""A model from outside the package: how dispersed are the sales of a country's exporters?

Name it in a job file as `lognormal_sales:MODEL`. It then has the commands, seeds, resumption, dashboard
and report of the built-in models. A package would list it under the entry point group `tradeflow.models`.
"""

import numpy as np
import pandas as pd

import tradeflow.extend as tf


class Design(tf.Settings):
    firms: int = 2000
    """How many exporters."""
    dispersion: float = 2.0
    """The standard deviation of log sales."""


def sales_by_firm(flows):
    """On a worker: every firm lies whole in one partition."""
    return pd.Series(flows.value).groupby(flows.firm).sum()


def dispersion(log_sales, weights):
    mean = np.average(log_sales, weights=weights)
    return np.sqrt(np.average((log_sales - mean) ** 2, weights=weights))


def resample(log_sales, index, rng):
    """On a worker: one replication."""
    return {"dispersion": dispersion(log_sales, tf.bootstrap_weights(len(log_sales), rng))}


class LognormalSales(tf.Model):
    name = "lognormal-sales"
    title = "Dispersion of exporters' sales"
    simulation_options = Design

    def estimate(self, panel, options, engine, *, exhibits=True):
        year, warnings = panel.choose_year(options.year)
        sales = pd.concat(tf.over_groups(panel, sales_by_firm, by="firm", years=[year])).sort_index()
        log_sales = np.log(sales.to_numpy())
        value = dispersion(log_sales, None)
        draws = engine.replicate("bootstrap", resample, log_sales)
        skewness = np.mean((log_sales - log_sales.mean()) ** 3) / value**3
        shape = tf.Check(
            "pass" if abs(skewness) < 0.5 else "fail",
            f"Log sales have a skewness of {skewness:.2f}, where a lognormal has none.",
            skewness,
        )
        histogram = tf.Series("histogram", pd.DataFrame({"x": log_sales}), basis="firms")
        return tf.Findings(
            summary=f"The standard deviation of exporters' log sales in {year} is {value:.2f}.",
            estimates={"dispersion": tf.normal_interval(value, draws.column("dispersion"), options.level)},
            support=tf.support_of(sales.index.to_numpy(), sales.to_numpy()),
            sample={"firms": len(sales), "year": year},
            exhibits=[tf.Figure("sales", "Exporters' sales", [tf.Plot([histogram], x_label="Log sales")])],
            draws=draws.frame,
            warnings=warnings,
            checks={"lognormal": shape},
        )

    def simulate(self, options, rng):
        firms = [f"firm-{number}" for number in range(options.firms)]
        sales = rng.lognormal(10, options.dispersion, options.firms)
        records = pd.DataFrame({"firm": firms, "destination": "USA", "year": 2020, "value": sales})
        return tf.Simulation(records=records, truth={"dispersion": options.dispersion})


MODEL = LognormalSales()

"""What is done quickly gives what patience gives: the resamples' fits, and the common noise in stages."""

import numpy as np
import pytest

from benchmarks import accuracy_sales_variance as accuracy
from tests.models.sales_variance.reference import simulated
from tests.models.sales_variance.test_estimate import simulate
from tests.models.sales_variance.test_tobit import reweighted
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance.fit import bootstrap, criterion, noise, optimiser, products, shortcut
from tradeflow.models.sales_variance.fit.criterion import Noise, Rule
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import select
from tradeflow.panel.panel import Panel

RULES = [Rule(False), Rule(True), Rule(True, None, Noise(0.0))]


def world(**design):
    return Panel.in_memory(simulate(**design).records)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(
    "options",
    [{"entry": "threshold"}, {"method": "paper"}, {"entry": "noisy"}],
    ids=lambda one: str(*one.values()),
)
def test_draws_are_those_of_full_convergence_to_a_fiftieth_of_the_standard_error(options, share):
    options = Options(starts=1, **options)
    gaps = accuracy.shortcut(world(share=share, products=20, entry_noise=1.5 * options.noisy), options, 30)
    assert gaps[["in mean", "in s.e."]].abs().max(axis=None) < 2


def test_so_are_they_with_known_potential_firms():
    options = Options(starts=1, entry="threshold", potential_firms=150)
    gaps = accuracy.shortcut(world(products=10), options, 20)
    assert gaps[["in mean", "in s.e."]].abs().max(axis=None) < 2


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("design", [{}, {"design": "paper", "firms": 40, "destinations": 60}])
@pytest.mark.parametrize("share", [0.0, 0.5, 0.95])
def test_the_rough_grid_moves_a_maximum_by_under_a_hundredth_of_its_standard_error(rule, design, share):
    sales = simulated(share, 0, **design)
    fit = optimiser.maximise(sales, rule)[0]
    fine, rough = (
        criterion.evaluate(sales, one, fit.parameters) for one in (rule, rule._replace(rough=True))
    )
    moved = np.linalg.solve(fine.hessian, rough.gradient - fine.gradient)[-1]
    assert abs(moved) < 0.01 * np.linalg.inv(-fine.hessian)[-1, -1] ** 0.5


@pytest.mark.parametrize(("share", "end"), [(0.0, 0), (0.9, 1)])
def test_a_resample_at_zero_or_one_is_exactly_there(share, end):
    ends = []
    for seed in range(60):
        sales = simulated(share, seed)
        near = shortcut.anchor(sales, Rule(True), optimiser.maximise(sales, Rule(True))[0])
        sales = reweighted(sales, seed)
        full = optimiser.refit(sales, Rule(True), near.fit).share
        ends.append(full == end)
        quick = shortcut.refit_quickly(sales, Rule(True), near).share
        assert quick == (end if full == end else pytest.approx(full, abs=1e-3))
    assert sum(ends) > 3


def test_a_start_without_a_likelihood_falls_back_on_the_patient_search():
    sales = simulated(0.5, 1)
    near = shortcut.anchor(sales, Rule(True), optimiser.maximise(sales, Rule(True))[0])
    fit = shortcut.refit_quickly(reweighted(sales), Rule(True), near._replace(miss=near.miss - 100))
    assert fit.share == optimiser.refit(reweighted(sales), Rule(True), near.fit).share


def test_a_pilot_of_the_resampled_noise_leaves_the_draws_those_of_full_convergence(monkeypatch):
    monkeypatch.setattr(bootstrap, "MANY_PRODUCTS", 30)
    monkeypatch.setattr(bootstrap, "PILOT_STRIDE", 3)
    gaps = accuracy.shortcut(world(products=30, entry_noise=1.5), Options(starts=1), 20)
    assert gaps[["in mean", "in s.e."]].abs().max(axis=None) < 2


def fitted(panel, options):
    engine = Engine()
    sample = select(panel, options, 2003)
    return products.fit_sample(sample, options, engine, "product-fits").result(), list(engine.stages)


@pytest.mark.parametrize("options", [Options(starts=1), Options(starts=1, potential_firms=150)])
def test_the_noise_in_stages_is_that_of_one_task(options, monkeypatch):
    records = simulate(products=12, entry_noise=1.5).records
    flat = records["value"].mask(records["product"] == "280001", 100.0)
    panel = Panel.in_memory(records.assign(value=flat))
    whole, stages = fitted(panel, options)
    assert stages == ["product-noise", "product-fits"]
    monkeypatch.setattr(noise, "PILOT_FLOWS", 300)
    staged, stages = fitted(panel, options)
    assert stages[:3] == ["product-noise", "product-noise-1", "product-noise-2"]
    assert staged.problems.rule.noise.centre == pytest.approx(whole.problems.rule.noise.centre, abs=1e-4)
    assert staged.problems.rule.noise.information == pytest.approx(
        whole.problems.rule.noise.information, rel=0.01
    )
    np.testing.assert_allclose(staged.table["firm_share"], whole.table["firm_share"], atol=1e-4)


def test_a_product_that_fails_in_a_stage_of_the_noise_stops_the_run(monkeypatch):
    def failing(sales, rule, near):
        raise MemoryError("no room")

    monkeypatch.setattr(noise, "PILOT_FLOWS", 300)
    monkeypatch.setattr(noise, "refit", failing)
    with pytest.raises(ConvergenceError, match=r"noise in entry could not be fitted.*no room"):
        fitted(world(products=6, entry_noise=1.5), Options())

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.models.extended_gravity.reference import random_case, random_world
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.models.extended_gravity.fit import entry
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.report import checks, text
from tradeflow.models.extended_gravity.sample import histories
from tradeflow.models.extended_gravity.sample.histories import Exports, Grid, Histories
from tradeflow.models.extended_gravity.sample.rules import draw_sample
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes

CASE = random_case(3, firms=150, years=5, size=12)


def fitted(served, links, short=()):
    firms, years, size = served.shape
    grid = Grid(np.arange(size), size, 2000, years, np.ones((firms, years), bool))
    exports = Exports(*np.nonzero(served), np.ones(served.sum()))
    return entry.fit(Histories(exports, grid, np.zeros(0, int)), links, short)


def rows_of(served, links):
    """Every firm, year and country not served the year before, with the terms from sets of countries."""
    popularity, rows = served.sum(axis=(0, 1)) / served.sum(), []
    for firm, year, country in np.ndindex(served.shape):
        past = [set(np.flatnonzero(bundle)) for bundle in served[firm, :year]]
        if year < 2 or not past[-1] or not past[-2] or country in past[-1]:
            continue
        like, ever = [set(np.flatnonzero(row)) for row in links[:, country]], set().union(*past)
        last, earlier, told = (
            np.array([len(one & bundle) for one in like]) for bundle in (*past[:-3:-1], ever)
        )
        chance = np.array([popularity[list(one)].sum() for one in like])
        rows.append(
            [firm, f"{firm} {year}", f"{country} {year}", int(served[firm, year, country])]
            + [
                np.count_nonzero(last),
                np.count_nonzero(earlier),
                *np.log1p([*last, *told, *(last + earlier)]),
            ]
            + [int(country in past[-2]), int(country in ever)]
            + [np.log1p(len(bundle) * chance).sum() for bundle in past[:-3:-1]]
            + [np.log1p(len(past[-1])) * np.log(popularity[country] * len(popularity) + 0.01)]
        )
    terms = [f"x{place}" for place in range(len(entry.TERMS))]
    return pd.DataFrame(rows, columns=["firm", "firm_year", "country_year", "entered", *terms])


@pytest.mark.filterwarnings("ignore")
def test_the_regressions_equal_pyfixests_poisson_on_all_the_rows(monkeypatch):
    pyfixest = pytest.importorskip("pyfixest")
    monkeypatch.setattr(entry, "RIDGE", 1e-4)  # pyfixest has no prior; this one moves a slope by up to 0.1%.
    links = CASE.world.geography().links
    rows, found = rows_of(CASE.served, links), fitted(CASE.served, links)
    assert found.entries == rows["entered"].sum() and len(found.regressions) == 3
    for regression in found.regressions.values():
        terms = " + ".join(f"x{entry.TERMS.index(term)}" for term in regression.terms)
        theirs = pyfixest.fepois(
            f"entered ~ {terms} | firm_year + country_year", rows, {"CRV1": "firm"}, ssc=pyfixest.ssc(False)
        )
        np.testing.assert_allclose(regression.slopes, theirs.coef(), rtol=2e-3, atol=1e-4)
        np.testing.assert_allclose(np.sqrt(np.diag(regression.covariance)), theirs.se(), rtol=2e-3)


def test_the_regressions_do_not_depend_on_partitions_or_blocks(tmp_path, monkeypatch):
    options, found = DeviationOptions.parse(CASE.options(tmp_path, profits=False)), []
    records = pd.concat([CASE.records.assign(product=code) for code in ("090111", "180100")])
    for rows, cells in ((10**6, 10**6), (1000, 900)):
        monkeypatch.setattr(histories, "BLOCK_CELLS", cells)
        settings = RecordOptions(), Cluster(ClusterSettings()), Sizes(bucket_rows=rows)
        panel = ingest([records], tmp_path / str(rows), {}, *settings)
        sample = draw_sample(panel, options)
        found.append(entry.fit(sample.histories, sample.setting.markets.geography.links).regressions)
    assert len(panel.partitions("firm")) > 1 and len(found[0]) == 3
    np.testing.assert_equal(*found)


def hazards(taste, link, seed=0):
    """Each first link adds `link` to the log hazard of entry, and firms like whole groups of countries."""
    rng = np.random.default_rng(seed)
    world = random_world(rng, 24)
    world = world._replace(traits=rng.integers(0, 6, (3, 25)), borders=world.borders & (rng.random(25) < 0.3))
    links = world.geography().links
    liking = taste * sum(rng.normal(size=(2500, 6))[:, kinds[:-1]] for kinds in world.traits)
    years = [np.zeros(liking.shape, bool)]
    for _ in range(12):
        linked = (years[-1] @ links.transpose(0, 2, 1)).sum(axis=0)
        hazard = np.exp(-4 + liking + link * linked)
        years.append(rng.random(liking.shape) < np.where(years[-1], 0.6, hazard))
    return fitted(np.stack(years[-7:], axis=1), links)


def against_bounds(found):
    """The check's outcomes if the set says that links save next to nothing, anything, or much."""
    sets = [SimpleNamespace(shares=np.array([ends]).T) for ends in ((0, 0.05), (0, 1), (0.4, 0.9))]
    return [checks._agreement(solution, found, 0.95).outcome for solution in sets]


def test_a_taste_for_like_countries_misleads_the_plain_regression_alone():
    found = hazards(taste=0.7, link=0)
    assert found.regressions["naive"].all_links(0.95).lower > 0.5
    assert found.first_link(0.95).lower < 0 < found.first_link(0.95).upper
    assert "give no evidence of a discount" in text.evidence(found, 0.95)
    assert against_bounds(found) == ["pass", "pass", "doubt"]


def test_first_link_recovers_the_effect_of_links_beside_tastes():
    found = hazards(taste=0.4, link=0.6)
    assert 0 < found.first_link(0.95).lower < 4 * 0.6 < found.first_link(0.95).upper
    assert "give evidence of a discount" in text.evidence(found, 0.95)
    assert against_bounds(found) == ["doubt", "pass", "pass"]


def test_a_short_first_year_is_no_entrys_past():
    links = CASE.world.geography().links
    found = fitted(CASE.served, links, short=[2000])
    assert found.entries == fitted(CASE.served[:, 1:], links).entries
    assert found.unused and found.entries + found.unused == fitted(CASE.served, links).entries


def test_without_links_there_is_no_estimate():
    found = fitted(CASE.served, np.zeros((4, 12, 12), bool))
    assert found.firms >= entry.FEWEST_FIRMS and found.first_link(0.95).value is None

"""Ingesting as a user does, and looking at the flows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes

HEADER = "firm,product,destination,year,value"
KEYS = ["product", "destination", "year", "firm"]
RECORDS = f"""{HEADER},regime
A,090111,USA,2019,1,10
B,640399,Germany,2019,2,10
B,640399,USA,2020,4,020
C,850440,JPN,2021,8,10
"""


def table(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def panel_of(folder, *sources, columns=None, sizes=(), out=None, **options):
    """A source with a line break in it is the text of a file."""
    folder, files = Path(tempfile.mkdtemp(dir=folder)), []
    for number, source in enumerate(sources):
        content = source.encode() if isinstance(source, str) and "\n" in source else source
        files.append(folder / f"records{number}.csv" if isinstance(content, bytes) else content)
        if isinstance(content, bytes):
            files[-1].write_bytes(content)
    with Cluster(ClusterSettings()) as cluster:
        settings = RecordOptions.parse(options)
        return ingest(files, out or folder / "panel", columns or {}, settings, cluster, Sizes(*sizes))


def flows_of(panel):
    frames = map(panel._labelled().frame, panel.partitions("product"))
    return pd.concat(frames, ignore_index=True)


def said(panel):
    return "\n".join(panel.summary.notes + panel.summary.warnings)


def random_records(rows, seed=0):
    rng = np.random.default_rng(seed)
    products = ["010121", "01012910", "01012990", "090111", "090112", "640399", "850440"]
    return pd.DataFrame(
        {
            "firm": [f"F{number}" for number in rng.integers(0, 25, rows)],
            "product": rng.choice(products, rows, p=[0.05, 0.05, 0.05, 0.7, 0.05, 0.05, 0.05]),
            "destination": rng.choice(["DEU", "JPN", "NAM"], rows),
            "year": rng.integers(2019, 2021, rows),
            "value": rng.lognormal(8, 3, rows),
            "quantity": rng.lognormal(2, 3, rows),
        }
    )

"""Verdicts, bias and coverage on each model's own simulator, and on foreign worlds.

    python -m benchmarks.verdicts [MODEL[/WORLD]...] [--samples N] [--replications N] [--set KEY=VALUE]

The world `own` is the model's part of the demo. Samples are saved as they finish, so a run goes on where it
stopped, and a larger `--samples` extends it. A change to the model or to the worlds starts it again.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import WORK
from benchmarks.worlds import World
from tradeflow.errors import TradeflowError
from tradeflow.files import digest, digest_of
from tradeflow.inference.coverage import ROUNDING
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.job.tasks.montecarlo import estimate_sample
from tradeflow.models import BUILT_IN, find_model
from tradeflow.results.findings import Estimate, figures_of
from tradeflow.results.verdict import MEANINGS, concerns, verdict_of

ANSWERS = {
    "per-unit": "mean_share",
    "multiproduct": "delta.LAC",
    "extended-gravity": "ext_total_share",
    "sales-variance": "median_firm_share",
    "export-dynamics": "trade",
}
"""In the models' own worlds."""


def worlds_of(name):
    model = find_model(name)
    own = World(
        partial(model.simulate, model.simulation_options.parse(model.demo["simulation"])), ANSWERS[name]
    )
    return {"own": own} | import_module(f"benchmarks.worlds.{name.replace('-', '_')}").WORLDS


def run_sample(name, world, options, replications, seed, index):
    """One sample's verdict, and its estimates beside their truths. A refusal is an outcome too."""
    model, rng = find_model(name), stream(seed, f"{name}/{world}", index)
    simulation = worlds_of(name)[world].draw(rng)
    engine = Engine(seed=int(rng.integers(2**63)), replications=replications)
    options = (model.demo["options"] if world == "own" else {}) | options
    try:
        with threadpool_limits(1):
            findings = estimate_sample(model, simulation, options, engine)
    except TradeflowError as error:
        return {"verdict": "refused", "concerns": [str(error).splitlines()[0][:60]], "estimates": {}}
    estimates = {
        key: figures_of(findings.estimates.get(key, Estimate()))
        | dict(zip(("truth_lower", "truth_upper"), np.resize(truth, 2).astype(float), strict=True))
        for key, truth in simulation.truth.items()
    }
    return {
        "verdict": verdict_of(findings.checks),
        "concerns": [f"{key} {check.outcome}" for key, check in concerns(findings.checks).items()],
        "estimates": estimates,
    }


def saved_samples(name, world, arguments):
    settings = (
        name,
        world,
        dict(pair.split("=", 1) for pair in arguments.set),
        arguments.replications,
        arguments.seed,
    )
    package = name.replace("-", "_")
    sources = sorted(Path(import_module(f"tradeflow.models.{package}").__file__).parent.rglob("*.py"))
    sources += sorted((Path(__file__).parent / "worlds").glob("*.py"))
    key = digest_of(repr([settings, *map(digest, sources)]).encode())
    path = WORK / "verdicts" / f"{name}-{world}-{key}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        path.open("a+", encoding="utf-8", buffering=1) as file,
        ProcessPoolExecutor(arguments.workers) as pool,
    ):
        file.seek(0)
        samples = [json.loads(line) for line in file]
        for sample in pool.map(partial(run_sample, *settings), range(len(samples), arguments.samples)):
            samples.append(sample)
            print(json.dumps(sample), file=file)
    return samples[: arguments.samples]


def outcomes(samples, key):
    """A row for each sample. One without an interval does not cover."""
    frame = pd.DataFrame([sample["estimates"].get(key, {}) for sample in samples], index=range(len(samples)))
    frame = frame.reindex(columns=["value", "lower", "upper", "truth_lower", "truth_upper"])
    covers = (frame.lower <= frame.truth_lower + ROUNDING) & (frame.truth_upper - ROUNDING <= frame.upper)
    return frame.assign(covers=covers)


def verdict_row(samples, answer):
    verdicts = pd.Series([sample["verdict"] for sample in samples])
    wrong = (verdicts == "supported") & ~outcomes(samples, answer).covers
    shares = [*((verdicts == verdict).mean() for verdict in (*MEANINGS, "refused")), wrong.mean()]
    raised = pd.Series([concern for sample in samples for concern in sample["concerns"]]).value_counts()
    commonest = ", ".join(f"{concern} ({count})" for concern, count in raised.head(4).items())
    return [len(samples), *(f"{share:.0%}" for share in shares), commonest]


def estimate_rows(samples):
    for key in dict.fromkeys(key for sample in samples for key in sample["estimates"]):
        frame = outcomes(samples, key)
        figures = [
            frame.truth_lower.mean(),
            (frame.value - frame.truth_lower).mean(),
            (frame.upper - frame.lower).median(),
        ]
        shares = [frame.covers.mean(), (frame.lower > 0).mean()]
        yield [f"`{key}`", *(f"{x:.3g}" for x in figures), *(f"{share:.0%}" for share in shares)]


def show(headings, rows):
    for row in [headings, ["---"] * len(headings), *rows]:
        print("|", " | ".join(map(str, row)), "|")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("worlds", nargs="*", default=BUILT_IN)
    for flag, default in {"samples": 100, "replications": 20, "seed": 0, "workers": 1}.items():
        parser.add_argument(f"--{flag}", type=int, default=default)
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    verdicts, estimates = [], []
    for name, _, only in (word.partition("/") for word in arguments.worlds):
        for world in [only] if only else worlds_of(name):
            samples = saved_samples(name, world, arguments)
            verdicts.append([name, world, *verdict_row(samples, worlds_of(name)[world].answer)])
            estimates += [[name, world, *row] for row in estimate_rows(samples)]
    shares = [*map(str.capitalize, MEANINGS), "Refused", "Confidently wrong"]
    show(["Model", "World", "Samples", *shares, "Commonest concerns"], verdicts)
    show(["Model", "World", "Estimate", "Truth", "Bias", "Median width", "Covers", "Above zero"], estimates)


if __name__ == "__main__":
    main()

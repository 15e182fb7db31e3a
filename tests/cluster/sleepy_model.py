"""A user's model that takes its time, and notes each replication that it runs. Tests copy it beside a job."""

import os
import time
from pathlib import Path

import numpy as np

import tradeflow.extend as tf


class Options(tf.Settings):
    pause: float = 0.01
    """Seconds that a replication takes."""
    failing: int = -1
    """The replication that raises."""


def resample(options, index, rng):
    with Path(os.environ.get("SLEEPY_DIARY", os.devnull)).open("a", encoding="utf-8") as diary:
        diary.write(f"{index} {os.getpid()}\n")
    time.sleep(options.pause)
    if index == options.failing:
        raise ValueError("<b>no</b> luck")
    return {"mean": rng.normal(1, 0.1), "spread": rng.gamma(9, 0.1), "shape": rng.normal(size=3)}


class Sleepy(tf.Model):
    name = "sleepy"
    title = "A slow model"
    options = Options

    def needs_records(self, options):
        return False

    def estimate(self, panel, options, engine, *, exhibits=True):
        draws = engine.replicate("bootstrap", resample, options)
        return tf.Findings(
            summary="It is one.",
            estimates={"mean": tf.normal_interval(1.0, draws.column("mean"), 0.95)},
            support=None,
            sample={"spread": float(np.nansum(draws.spread("shape", 3)))},
            draws=draws.frame,
        )

    def simulate(self, options, rng):
        raise tf.InputError("It reads no records.")


MODEL = Sleepy()

"""Slips in a job file, and jobs that no machine could finish, are refused with their cause."""

import shutil
import subprocess
import sys

import pytest

from tradeflow.cli import main
from tradeflow.job.folder.status import run_status

SIMULATED = 'model = "per-unit"\n'


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (r'input = "C:\data\2020.csv"', ["line 2", r'"C:\data\2020.csv"', "single quotes"]),
        (r'input = ["D:\Users\me\x.dta"]', ["single quotes"]),
        (r'input = "records\new.csv"', [r"\n as a control character", "single quotes"]),
        (r'out = "D:\runs\first"', [r"\r as a control character"]),
        ('[options]\ncountries = "c:\\traits.csv"', [r"\t as a control character"]),
        ("replications = 1,000", ["replications = 1,000", "no comma"]),
        ('replications = "1,000"', ["replications=1,000", "no comma"]),
        ("[options]\nlevel = 0,9", ["line 3", "no comma"]),
        ("[options]\nreplications = 5", ["`replications` is a key of the job", "above the first [table]"]),
        ("[cluster]\nseed = 5", ["`seed` is a key of the job"]),
        ('[columns]\nout = "run"', ["`out` is a key of the job"]),
        ("[grid]\nsigma = [4, 6]\n[options]\nreplications = 5", ["`replications` is a key of the job"]),
        ("replications = 1_000_000_000_000", ["up to 100 million"]),
        ('task = "montecarlo"\nsamples = 1_000_000_000_000', ["up to 100 million"]),
        (f"[grid]\nseed = {[*range(1000)]}\nmin_firms = {[*range(5, 1005)]}", ["1,000,000 runs", "10,000"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_the_message_names_the_cause(tmp_path, capsys, client, lines, words):
    (tmp_path / "job.toml").write_text(f"{SIMULATED}{lines}\n", encoding="utf-8")
    assert main(["run", str(tmp_path / "job.toml")]) == 2
    message = capsys.readouterr().err
    assert [word for word in words if word not in message] == [], message
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


@pytest.mark.system
def test_a_full_disk_is_named_by_the_error_and_by_status(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if not shutil.which("mount") or subprocess.call(
        ["mount", "-t", "tmpfs", "-o", "size=400k", "none", disk]
    ):
        pytest.skip("needs to mount a small disk, as root")
    try:
        job = f"{SIMULATED}replications = 20\n[simulation]\nproducts = 6\ndestinations = 3\n"
        (tmp_path / "job.toml").write_text(job, encoding="utf-8")
        command = [sys.executable, "-m", "tradeflow", "run", tmp_path / "job.toml", "--out", disk / "run"]
        done = subprocess.run([*command, "--workers", "1"], capture_output=True, text=True)
        status = run_status(disk / "run")
    finally:
        subprocess.check_call(["umount", "--lazy", disk])
    assert done.returncode == 1 and status["state"] == "failed"
    for message in (done.stderr.partition("Error: ")[2], status["message"]):
        assert message.startswith(str(disk)) and "No space left" in message and "Free some space" in message

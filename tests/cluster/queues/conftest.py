import pytest

from tests.cluster.queues.grid_engine import GridEngine
from tests.cluster.queues.hosts import opened
from tests.cluster.queues.htcondor import HTCondor
from tests.cluster.queues.slurm import Slurm


@pytest.fixture(params=[Slurm, GridEngine, HTCondor])
def site(request):
    """Each real queue in turn. A test has its own, so that tests can wait side by side."""
    with opened(request.param) as site:
        yield site


@pytest.fixture
def slurm():
    with opened(Slurm) as site:
        yield site


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a command on the path. No real queue can be reached from these tests."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def add(name, prints="", status=0, cases=None):
        """`cases` has what it prints instead, for each shell pattern of its arguments."""
        branches = "".join(
            f"{pattern.replace(' ', '?')}) printf '%s\\n' '{text}';;\n"
            for pattern, text in ((cases or {}) | {"*": prints}).items()
        )
        script = f"#!/bin/sh\necho \"$@\" >> '{folder / name}.calls'\n"
        script += f'case "$*" in\n{branches}esac\nexit {status}\n'
        (folder / name).write_text(script, encoding="utf-8")
        (folder / name).chmod(0o755)
        return folder / f"{name}.calls"

    return add

"""Sending a user's own modules to a scheduler and workers that share no file system with the driver."""

import atexit
import importlib
import shutil
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

from distributed import WorkerPlugin

PROCESS = uuid.uuid4().hex
"""Tells the driver's own process, where nothing needs installing, from others."""
_installed: dict[str, tuple[dict[str, bytes], str]] = {}


def sources_in(folder: Path) -> dict[str, bytes]:
    """The modules that lie in `folder`, and the whole of each package there that has been imported."""
    files = list(folder.glob("*.py"))
    for name, module in list(sys.modules.items()):
        if "." not in name and name != "tradeflow" and (folder / name).is_dir():
            places = [Path(place).resolve() for place in getattr(module, "__path__", ())]
            files += (folder / name).rglob("*.py") if (folder / name).resolve() in places else []
    return {
        file.relative_to(folder).as_posix(): file.read_bytes() for file in sorted(files) if file.is_file()
    }


def install(origin: str, sources: dict[str, bytes], driver: str) -> None:
    """Make `sources` importable in this process, in place of those that an earlier run sent."""
    if driver == PROCESS or _installed.get(origin, [None])[0] == sources:
        return
    folder = tempfile.mkdtemp(prefix="tradeflow-code-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in sources.items():
        (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
        (Path(folder) / name).write_bytes(source)
    replaced = [at for at, (sent, _) in _installed.items() if at == origin or sent.keys() & sources.keys()]
    outdated = tuple(_installed.pop(at)[1] for at in replaced)
    # A worker that has the user's folder on its path imports from there, and keeps what it imported.
    originals = {str(Path(origin) / name) for name in sources}
    for name, module in list(sys.modules.items()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        if name not in ("__main__", "__mp_main__") and (file in originals or file.startswith(outdated)):
            del sys.modules[name]
    # Last on the path, so that a stray script never hides a library.
    sys.path[:] = [*(place for place in sys.path if place not in outdated), folder]
    _installed[origin] = (sources, folder)
    importlib.invalidate_caches()


class _OwnCode(WorkerPlugin):
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def setup(self, worker: Any) -> None:
        install(*self.arguments)


def ship(client: Any, folder: Path) -> str:
    """Install the code in `folder` on the scheduler and on every worker, present or future.

    Returns the name of the worker plugin that does so.
    """
    arguments = (str(folder), sources_in(folder), PROCESS)
    name = f"tradeflow-code-{uuid.uuid4().hex[:8]}"
    client.run_on_scheduler(install, *arguments)  # It unpickles every graph, functions included.
    client.register_plugin(_OwnCode(*arguments), name=name)
    return name

"""`python -m benchmarks [NAME...]` runs the benchmarks named, or all, each in a fresh process."""

import os
import subprocess
import sys
from pathlib import Path


def main(names: list[str]) -> int:
    here = Path(__file__).parent
    names = names or sorted(path.stem.removeprefix("bench_") for path in here.glob("bench_*.py"))
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    print("| Comparison | Measured | Target | | Detail |\n|---|--:|---|---|---|", flush=True)
    commands = ([sys.executable, "-m", f"benchmarks.bench_{name}"] for name in names)
    return max(
        [subprocess.call(command, cwd=here.parent, env=os.environ | one_thread) for command in commands]
    )


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))

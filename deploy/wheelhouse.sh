#!/bin/sh
# Builds a folder that installs tradeflow where there is no network:
#     deploy/wheelhouse.sh FOLDER
# Run it on a connected machine with the enclave's operating system, processor and Python version; choose the
# Python with PYTHON=python3.12. Carry FOLDER over, and run there:
#     sh FOLDER/install.sh ENVIRONMENT
set -eu
folder=${1:?Name the folder to build: deploy/wheelhouse.sh FOLDER}
python=${PYTHON:-python3}
source=$(cd "$(dirname "$0")/.." && pwd)
if [ -n "$(ls -A "$folder" 2>/dev/null)" ]; then
    echo "$folder is not empty. Name a new folder." >&2
    exit 2
fi
"$python" -m pip wheel --quiet --disable-pip-version-check --wheel-dir "$folder/wheels" \
    --constraint "$source/constraints.txt" "$source"
cp -R "$source/jobs" "$source/docs" "$source/README.md" "$source/LICENSE" "$folder"

# With these hashes, pip refuses a wheel that was damaged on the way.
"$python" - "$folder" <<'PYTHON'
import hashlib, pathlib, sys, sysconfig

folder = pathlib.Path(sys.argv[1])
lines = [
    "{}=={} --hash=sha256:{}\n".format(*wheel.name.split("-")[:2], hashlib.sha256(wheel.read_bytes()).hexdigest())
    for wheel in sorted(folder.glob("wheels/*.whl"))
]
(folder / "requirements.txt").write_text("".join(lines))
(folder / "built-for.txt").write_text(f"{sysconfig.get_python_version()} {sysconfig.get_platform()}\n")
PYTHON

cat > "$folder/install.sh" <<'SHELL'
#!/bin/sh
# Installs tradeflow from this folder alone: sh install.sh ENVIRONMENT
set -eu
environment=${1:?Name the folder of the new environment: sh install.sh ENVIRONMENT}
python=${PYTHON:-python3}
here=$(cd "$(dirname "$0")" && pwd)
read -r version platform < "$here/built-for.txt"
if [ "$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')" != "$version" ]; then
    echo "These wheels are for Python $version on $platform. Choose it with PYTHON=python$version." >&2
    exit 2
fi
"$python" -m venv "$environment"
"$environment/bin/python" -m pip install --quiet --disable-pip-version-check --no-index \
    --find-links "$here/wheels" --require-hashes --requirement "$here/requirements.txt"
echo "Installed. Try: $environment/bin/tradeflow demo"
SHELL
echo "Built $folder. Without a network, install it with: sh FOLDER/install.sh ENVIRONMENT"

"""Check the DaskJob of a manifest against the Dask operator's own schema, with no cluster.

    pip download --no-deps --dest operator dask-kubernetes
    python deploy/validate_kubernetes.py operator/*.whl deploy/kubernetes.yaml

It needs jsonschema and pyyaml.
"""

import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft4Validator

QUANTITY = re.compile(r"\d+(\.\d+)?(m|[kMGTPE]|[KMGTPE]i)?")
NAME = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")


def closed(schema: Any) -> Any:
    """The schema with unknown fields forbidden. Kubernetes would drop a misspelt one."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(schema[key]) for key in ("items", "additionalProperties") if key in schema}
    if "properties" in schema:
        inner["properties"] = {name: closed(part) for name, part in schema["properties"].items()}
        inner.setdefault("additionalProperties", False)
    return schema | inner


def bad_values(part: Any) -> Iterator[str]:
    """The names and quantities that the schema takes as any text, and Kubernetes does not."""
    for key, value in part.items() if isinstance(part, dict) else enumerate(part):
        pattern = {"cpu": QUANTITY, "memory": QUANTITY, "name": NAME}.get(key)
        if isinstance(value, dict | list):
            yield from () if key == "env" else bad_values(value)
        elif pattern and not pattern.fullmatch(str(value)):
            yield f"{value!r} is not a valid {key}"


def unmet_needs(job: Any) -> Iterator[str]:
    """What the operator's code needs, and its schema does not ask for."""
    if job["spec"]["job"]["spec"].get("restartPolicy") != "Never":
        yield "The operator removes the workers of a failed driver only with restartPolicy: Never"
    ports = {port.get("name") for port in job["spec"]["cluster"]["spec"]["scheduler"]["service"]["ports"]}
    for name in sorted({"tcp-comm", "http-dashboard"} - ports):
        yield f"The operator looks for a port named {name} in the scheduler's service"


def problems(wheel: str, manifest: str) -> list[str]:
    """All that is wrong with the manifest's DaskJobs."""
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith("crds/daskjob.yaml"))
        schema = yaml.safe_load(archive.read(name))["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    schema["properties"] |= {"apiVersion": {"enum": ["kubernetes.dask.org/v1"]}, "kind": {}, "metadata": {}}
    documents = list(yaml.safe_load_all(Path(manifest).read_text(encoding="utf-8")))
    jobs = [document for document in documents if document["kind"] == "DaskJob"]
    errors = [error for job in jobs for error in Draft4Validator(closed(schema)).iter_errors(job)]
    found = [f"{error.json_path}: {error.message}" for error in errors]
    found = found or [need for job in jobs for need in unmet_needs(job)]
    return [*found, *bad_values(documents)] if jobs else ["There is no DaskJob."]


if __name__ == "__main__":
    sys.exit("\n".join(problems(*sys.argv[1:])) or print("The manifest is valid."))

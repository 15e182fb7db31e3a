"""The results of several runs, and the pages that show them together."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.results.document import FORMAT
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.findings import answer_of
from tradeflow.results.folder import load, write_exhibits
from tradeflow.results.journal import journal_table, stacked_table
from tradeflow.results.rendering.html import page
from tradeflow.results.result import Result

MANIFEST = "study.json"


@dataclass(frozen=True, repr=False, eq=False)
class Study(Mapping[str, Result]):
    """From each run's name to its Result."""

    runs: Mapping[str, Result]
    skipped: Mapping[str, str] = field(default_factory=dict)
    """The runs that cannot be made on these records, and why."""
    failed: Mapping[str, str] = field(default_factory=dict)
    """The runs that ended in an error, and its message."""
    path: Path | None = None

    def __getitem__(self, name: str) -> Result:
        return self.runs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: each run's result.json by name."""
        runs = {name: result.to_dict() for name, result in self.items()}
        return {"format": FORMAT, "runs": runs, "skipped": dict(self.skipped), "failed": dict(self.failed)}

    def __repr__(self) -> str:
        lines = [
            f"{name} ({result.verdict or 'no verdict'}): {answer_of(result.findings)}"
            for name, result in self.items()
        ]
        return "\n".join(
            [*lines, *(f"{name}: {why}" for name, why in {**self.skipped, **self.failed}.items())]
        )

    def _repr_html_(self) -> str:
        return page("study_notebook.html", study=self, table=journal_table(self))


def comparisons(runs: Mapping[str, Result]) -> list[Table]:
    """A journal table for each model that has several runs."""
    kinds: dict[str, dict[str, Result]] = {}
    for name, result in runs.items():
        if result.findings.estimates:
            kinds.setdefault(result.account.title, {})[name] = result
    several = {title: members for title, members in kinds.items() if len(members) > 1}
    return [
        journal_table(members, "comparison" if len(several) == 1 else f"comparison_{place}", title)
        for place, (title, members) in enumerate(several.items(), start=1)
    ]


def write_index(
    study: Study,
    folder: Path,
    headlines: Mapping[str, list[Table]],
    notice: str = "",
    along: Sequence[Exhibit] = (),
) -> None:
    """index.html and its exhibits, for runs whose folders lie in `folder`."""
    exhibits = [*comparisons(study), *along]
    pictures = write_exhibits([*exhibits, stacked_table(study)], folder)
    html = page(
        "index.html", study=study, exhibits=exhibits, pictures=pictures, headlines=headlines, notice=notice
    )
    write_text(folder / "index.html", html)


def save_study(study: Study, folder: Path, along: Sequence[Exhibit] = ()) -> None:
    """The index page, with the exhibits `along` its grid; and last the manifest."""
    for pattern in ("tables/comparison*", "tables/along_*", "figures/along_*"):
        for outdated in folder.glob(pattern):
            outdated.unlink()
    write_index(study, folder, {name: result.headlines for name, result in study.items()}, along=along)
    write_text(folder / MANIFEST, json.dumps(study.to_dict(), indent=2, ensure_ascii=False) + "\n")


def load_any(folder: Path) -> Result | Study:
    """The run or the study in `folder`."""
    if not (folder / MANIFEST).is_file():
        return load(folder)
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        runs, skipped, failed = (manifest[key] for key in ("runs", "skipped", "failed"))
    except (ValueError, KeyError):
        raise InputError(
            f"{folder / MANIFEST} is damaged.\nRemake it with: tradeflow run {folder / 'job.toml'}"
        ) from None
    return Study({name: load(folder / name) for name in runs}, skipped, failed, folder)

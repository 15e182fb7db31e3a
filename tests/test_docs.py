"""A page's `sh` and `python` blocks are run. `bash` blocks need the reader's files, and are only parsed."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from tradeflow.cli import build_parser
from tradeflow.cli.arguments import job_keys
from tradeflow.job.job import Job

ROOT = Path(__file__).parent.parent
PAGES = {path.relative_to(ROOT).as_posix(): path for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]}


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "sh")))
def test_a_pages_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs", ignore=shutil.ignore_patterns("runs"))
    monkeypatch.chdir(tmp_path)
    scope = {}
    for language, text in blocks(page, "sh", "python"):
        if language == "python":
            exec(text, scope)
            continue
        for program, *words in commands(text):
            assert program == "tradeflow"
            outcome = cli(*words)
            assert outcome.status == 0, (words, outcome.stderr)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "bash", "toml", "python")))
def test_a_pages_other_examples_use_real_commands_flags_and_keys(page):
    for language, text in blocks(page, "bash", "toml", "python"):
        if language == "python":
            compile(text, page, "exec")
        elif language == "toml":
            keys = tomllib.loads(text)
            assert set(keys) <= {*Job.model_fields, "project"}
            assert set(keys.get("cluster", ())) <= set(type(Job().cluster).model_fields)
        else:
            for words in commands(text):
                if "tradeflow" in words[:2] and words[0] != "cd" and not {"--help", "--version"} & set(words):
                    job_keys(build_parser().parse_args(words[words.index("tradeflow") + 1 :]))


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)", PAGES[page].read_text("utf-8"))
    assert [link for link in links if not (PAGES[page].parent / link).exists()] == []

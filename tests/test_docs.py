"""The docs cannot drift from the code."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from ahrsd.cli.main import build_app
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.service import toml_file
from ahrsd.service.config import Config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def test_the_generated_tables_are_current():
    pages = runpy.run_path(str(ROOT / "docs/update_reference.py"))["current_pages"]()
    assert [page.name for page, text in pages if text != page.read_text("utf-8")] == [], "run `make docs`"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_toml_example_is_accepted():
    examples = [(page, text) for page in PAGES for text in blocks(page, "toml")]
    assert examples
    for page, text in examples:
        toml_file.parse(text, Scenario if page.name == "rig.md" else Config, page.name, 1)


def test_every_command_shown_exists_with_those_options():
    shown = [
        found
        for page in PAGES
        for text in blocks(page, "sh")
        for found in re.findall(r"(?m)^(?:sudo )?\S*\bahrsd (.*)", text.replace("\\\n", " "))
    ]
    assert len(shown) > 20
    root = typer.main.get_command(build_app())
    for line in shown:
        command, words = root, shlex.split(line.partition(" |")[0], comments=True)
        while hasattr(command, "commands") and not words[0].startswith("--"):
            command = command.commands[words.pop(0)]
        options = {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options, line


def test_every_file_that_the_architecture_names_exists():
    named = set(re.findall(r"`([\w/{},.]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8")))
    assert named
    folders = ROOT, ROOT / "ahrsd", ROOT / "ahrsd/estimators/mekf"
    for name in named - {each for each in named if "NAME" in each}:
        start, *choices, end = re.split("[{,}]", name) if "{" in name else (name, "", "")
        for choice in choices:
            assert any((folder / (start + choice + end)).exists() for folder in folders), name


def test_the_csv_columns_are_those_that_replay_writes(tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "out.csv"
    log.write_text("t,gx,gy,gz,ax,ay,az\n" + "".join(f"{step / 100},0,0,0,0,0,-9.81\n" for step in range(200)))
    assert CliRunner().invoke(build_app(), ["replay", str(log), "--out", str(out)]).exit_code == 0
    [listed] = blocks(ROOT / "docs/replay.md", "csv")
    assert "".join(listed.split()) == out.read_text().splitlines()[0]

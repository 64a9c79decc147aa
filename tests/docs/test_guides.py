"""The pages that list things agree with the code, with the Makefile and with RTKLIB."""

import ast
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import typer

import cognss
from cognss.adapters.advice import advice_for
from cognss.cli import build_app
from tests.docs.manual import commands_in, commands_of, prose
from tests.recordings import ROOT, needs_program
from tests.web.test_advice import SOURCES, reasons

DOCS = ROOT / "docs"


def test_troubleshooting_lists_every_reason_and_no_other():
    section = prose(DOCS / "troubleshooting.md").partition("\n## Every reason\n")[2].partition("\n## ")[0]
    listed = re.findall("`([^`]+)`", " ".join(re.findall(r"(?m)^\| (`.*?) \|", section)))
    files = [file for pattern in SOURCES for file in ROOT.glob(pattern)]
    found = {reason for file in files for reason in reasons(ast.parse(file.read_text("utf-8")))}
    patterns = [re.escape(reason).replace("7", "(N|REFERENCE|before|after)") for reason in found]
    assert [pattern for pattern in patterns if not any(re.fullmatch(pattern, each) for each in listed)] == []
    assert [each for each in listed if not (re.fullmatch("|".join(patterns), each) and advice_for(each))] == []


@pytest.mark.parametrize(
    "page", [DOCS / "glossary.md", DOCS / "rtklib.md", DOCS / "troubleshooting.md"], ids=lambda page: page.name
)
def test_the_flags_in_the_text_exist(page):
    commands = typer.main.get_command(build_app()).commands.values()
    ours = {flag for command in commands for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    named = set(re.findall(r"[` ](--\w[\w-]*)", prose(page)))
    assert named and named - ours == set()


@needs_program("rtkrcv")
def test_rtklib_has_the_options_that_are_mapped():
    text = prose(DOCS / "rtklib.md").partition("## Options of RTKLIB-EX")[0]
    options = re.findall(r"`((?:pos|ant|stats|out|misc|file|inpstr|outstr|logstr)\d?-\w+)(?:=([\w-]+))?`", text)
    program = Path(shutil.which("rtkrcv")).read_bytes().decode("latin-1")
    assert len(options) > 50
    assert [name for name, _ in options if f"{name}\0" not in program] == []
    assert [value for _, value in options if value and not re.search(rf"\d:{value}[,\0]", program)] == []


@needs_program("make")
def test_the_demo_is_the_first_tutorial():
    planned = subprocess.run(["make", "--dry-run", "demo"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    demo = [line.removeprefix(".venv/bin/") for line in commands_in(planned) if line.startswith(".venv/bin/cognss ")]
    assert len(demo) == 2 and set(demo) <= set(commands_of(DOCS / "tutorials/first-replay.md"))


def test_the_index_lists_every_page():
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    assert pages - set(re.findall(r"\]\((.*?)\)", prose(DOCS / "index.md"))) == {"index.md"}


def test_the_python_reference_has_every_public_name():
    assert (
        set(cognss.__all__) - set(re.findall(r"(?m)^::: cognss\.(\w+)$", prose(DOCS / "reference/python.md"))) == set()
    )

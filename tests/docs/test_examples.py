"""Runs the manual.

A page's `sh` and `python` blocks run in order, in a folder with a copy of sample_data. A `toml` block that opens
with `# NAME.toml` is saved there first. Blocks of any other language, such as `console`, are only shown.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

from tests.recordings import ROOT, SAMPLE, needs_program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return [(language, textwrap.dedent(text)) for language, text in BLOCK.findall(page.read_text("utf-8"))]


def as_script(language, text):
    """All of a page is one Python program, so that its blocks share their names."""
    if language == "sh":
        return f"__import__('subprocess').run(['sh', '-ec', {text!r}], check=True)"
    if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
        return f"__import__('pathlib').Path({name[1]!r}).write_text({text!r}, 'utf-8')"
    return text if language == "python" else ""


@needs_program("sh")
@every_page
def test_the_examples_run(page, tmp_path):
    for language, text in blocks(page):
        if language == "toml":
            tomllib.loads(text)
    shutil.copytree(SAMPLE, tmp_path / "sample_data")
    script = "\n".join(as_script(*block) for block in blocks(page))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900
    )
    # A command that fails before a pipe leaves no exit code.
    assert done.returncode == 0 and not re.search("(?m)^(error:|Error:|Traceback)", done.stderr), done.stderr[-3000:]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


@every_page
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?![a-z]+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

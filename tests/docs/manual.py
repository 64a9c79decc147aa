"""The pages of the manual, and what their code blocks hold."""

import re
import textwrap

from tests.recordings import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
SHELLS = ("sh", "console")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    return [(language, textwrap.dedent(text)) for language, text in BLOCK.findall(page.read_text("utf-8"))]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def commands_in(text):
    """One line each, without comments."""
    lines = (re.sub(r"(^|\s)# .*", "", line).strip() for line in re.sub(r"\\\n\s*", "", text).splitlines())
    return list(filter(None, lines))


def commands_of(page):
    return [command for language, text in blocks(page) if language in SHELLS for command in commands_in(text)]

"""Writes the reference of the commands from the command line's own help."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from cognss.cli import build_app

MARK = "<!-- The site lists each command's arguments here. -->"
_TYPE = re.compile(r" <list\[\w+]>")


def on_page_markdown(markdown: str, **_: object) -> str:
    if MARK not in markdown:
        return markdown
    group: Any = typer.main.get_command(build_app())
    commands = group.commands
    return markdown.replace(MARK, "\n".join(line for name in commands for line in _section(name, commands[name])))


def _section(name: str, command: Any) -> Iterator[str]:
    context = typer.Context(command, info_name=f"cognss {name}")
    description, _, examples = inspect.cleandoc(command.help).partition("\b")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield from (f"## cognss {name}", "", "```text", usage, "```", "", description, "")
    if examples:
        yield from ("```sh", inspect.cleandoc(examples), "```", "")
    if records := [parameter.get_help_record(context) for parameter in command.params]:
        yield from ("| Argument | Meaning |", "|---|---|")
        for words, meaning in records:
            yield f"| <code>{_escaped(_TYPE.sub('', words))}</code> | {_escaped(meaning)} |"
    yield ""


def _escaped(text: str) -> str:
    return "".join(f"&#{ord(letter)};" if letter in "|*_[]<>$" else letter for letter in text)

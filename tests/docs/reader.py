"""Follows a page from top to bottom, as a reader would."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
import traceback
from pathlib import Path

from tests.docs.manual import SHELLS, blocks, commands_in, commands_of

FAILURE = re.compile(r"(?m)^(\S+Z )?(error:|Error:|Traceback)")
"""A command that fails before a pipe leaves no exit code."""
SHORTENED = {
    r"--base-ecef=-2704027\S+|--base-llh=53\S+": "--base-llh=47,8,500",  # The stand-ins are at the sample's place.
    r"raw/farm/[^/]+": "raw/*/*",
    r"(cognss inspect \S*(/dev/|://)\S+)( --seconds \d+)?": r"\1 --seconds 1",
    r'(cognss inspect "ntrip://\S*:2101/farm\S*) --seconds 1': r"\1 --seconds 2",  # Our caster has a fleet to solve.
    r"--nworkers \d+": "--nworkers 1",
    r"cognss study \S+$": r"\g<0> --trials 20",
    r"practice_site\.py$": r"\g<0> --speed 10",
}
NOT_RUN = {
    "make": r"make ",  # .ci/run makes lint, docs, test and demo, and tests/live/test_demo.py does `make live`.
    "benchmark": r"python -m benchmarks\.",  # They take minutes.
    "installation": r"(sudo|pip install|python3 -m venv|\. \.venv/bin/activate|pytest|\.ci/run)\b",
}


def why_not_run(command):
    return next((why for why, pattern in NOT_RUN.items() if re.match(pattern, command)), None)


class Reader:
    def __init__(self, page):
        self._page, self.commands, self._names = page, commands_of(page), {"__name__": "__main__"}
        folders = Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin"
        os.environ["PATH"] = os.pathsep.join(map(str, folders))

    def follow(self):
        for language, text in blocks(self._page):
            if language in SHELLS:
                for command in commands_in(text):
                    if not why_not_run(command):
                        self.type(command)
            elif language == "python":
                exec(compile(text, self._page.name, "exec"), self._names)
            elif language == "toml":
                tomllib.loads(text)
                if name := re.match(r"# (\S+\.toml)\n", text):
                    self.save(name[1], text)
            elif language == "yaml" and text.startswith("distributed:"):
                self.save("dask.yaml", text.replace("/etc/dask", os.getcwd()))
                os.environ["DASK_CONFIG"] = os.path.abspath("dask.yaml")
            elif language == "yaml":
                self.save("prometheus.yml", text)
                self.run_in_shell("promtool check config prometheus.yml")

    def save(self, name, text):
        Path(name).write_text(text, "utf-8")

    def type(self, command):
        """A plain `cognss` command runs in a fork of this process, which has its code loaded: that saves 1.5 s."""
        ours, _, pipe = self.shortened(command).partition(" | ")
        if not re.fullmatch(r"cognss [^$*<>&;]*", ours):
            return self.run_in_shell(command)
        with open(".out", "w") as out, open(".err", "w") as err:
            sys.stdout.flush()
            if not (child := os.fork()):
                os.dup2(out.fileno(), 1)
                os.dup2(err.fileno(), 2)
                os._exit(_exit_code_of(shlex.split(ours)))
        self._judge(command, os.waitpid(child, 0)[1], Path(".err").read_text("utf-8"))
        if pipe:
            self.run_in_shell(f"cat .out | {pipe}")

    def run_in_shell(self, command):
        done = subprocess.run(["sh", "-ec", self.shortened(command)], capture_output=True, text=True)
        self._judge(command, done.returncode, done.stderr)

    def _judge(self, command, code, errors):
        assert not code and not FAILURE.search(errors), f"\n$ {command}\n{errors[-3000:]}"

    @staticmethod
    def shortened(command):
        for pattern, replacement in SHORTENED.items():
            command = re.sub(pattern, replacement, command)
        return command


def _exit_code_of(words):
    from cognss.cli import main

    sys.argv, code = words, 0
    try:
        main()
    except SystemExit as end:
        code = end.code or 0
    except BaseException:
        code = 1
        traceback.print_exc()
    sys.stderr.flush()
    return code


def follow(page, folder):
    os.chdir(folder)
    try:
        Reader(page).follow()
    except BaseException:
        Path("failure.txt").write_text(traceback.format_exc(), "utf-8")
        raise

"""The command line: its commands, and how each kind of failure ends it."""

import gc
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

import cognss
from cognss.adapters.console import say, warn
from cognss.pipeline.notices import InputError

COMMANDS = ("replay", "serve", "publish", "inspect", "simulate", "bound", "plan", "study", "warm")
"""Each is the function `NAME` of the module `cognss.cli.NAME`."""

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")


def main() -> None:
    # Our matrices are small, so threads in BLAS only burn CPU. It reads these once, when numpy loads.
    for variable in _BLAS_THREADS:
        os.environ.setdefault(variable, "1")
    gc.set_threshold(200_000)  # At the usual 700, collections take a tenth of the start-up.
    words = [*sys.argv[2:3], "--help"] if sys.argv[1:2] == ["help"] else sys.argv[1:]
    invoked = [name for name in words[:1] if name in COMMANDS]
    try:
        build_app(invoked or COMMANDS)(words, prog_name="cognss")
    finally:
        _release_standard_output()
        _tell_if_compiled_in_vain(invoked)
        gc.freeze()  # Or Python spends 0.3 s, as it exits, on collecting what numba has made.


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    # Plain help: importing rich would take half of the time that `--help` may.
    app = typer.Typer(
        help=cognss.__doc__,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(_root)
    for name in commands:
        command = getattr(import_module(f"cognss.cli.{name}"), name)
        app.command(name, short_help=command.__doc__.splitlines()[0])(_with_exit_codes(command))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cognss {cognss.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _with_exit_codes(command: Callable[..., Any]) -> Callable[..., None]:
    """0 done, 2 bad usage or input, 1 any other failure."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
            sys.stdout.flush()
        except InputError as error:
            _report(str(error))
            raise typer.Exit(2) from None
        except BrokenPipeError:
            return  # The reader has all that it wants, as with `| head`.
        except OSError as error:
            plain = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
            _report(plain)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            say("Interrupted. What was written so far is kept.")
            raise typer.Exit(1) from None

    return run


def _report(failure: str) -> None:
    """A service that has begun its log ends it in the same form."""
    log = logging.getLogger("cognss")
    if log.level:
        log.error(failure)
    else:
        say(f"error: {failure}")


def _tell_if_compiled_in_vain(invoked: Sequence[str]) -> None:
    code_cache = sys.modules.get("cognss.pipeline.code_cache")  # Importing it would load numba.
    if code_cache and code_cache.unsaved and "warm" not in invoked:
        warn(
            "no folder for compiled code can be written, so each start compiles again. "
            "Run `cognss warm` as the owner of the installation, or name a folder in NUMBA_CACHE_DIR."
        )


def _release_standard_output() -> None:
    """Keep Python from complaining, as it exits, about output that nobody can take."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

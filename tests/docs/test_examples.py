"""Runs every example of the manual. Pages need no markup for it.

Each page is followed from top to bottom, in a folder with sample_data, deploy and the files that `made.py` makes
under the names that the pages use, such as flight.ubx, igs20.atx and password.txt.

    sh, console   Each line is a command, with no prompt and no output. It must succeed and print no error.
    python        The blocks of a page share their names.
    toml          One that opens with `# NAME.toml` is saved. If it has [serve] or a source and no command names it,
                  it is served.
    yaml          Dask's settings are put in force, and Prometheus's are checked by promtool.
    text          Only shown.

A page with a command of `live_reader.LIVE` runs in a network namespace that has only loopback, so its ports are those
that it prints. These commands go on in the background, and each must show that it works:

    cognss serve     A differential position reaches its broker. It ends at the next `serve`, with its clients.
                     Receivers that the page does not connect are played to it. `--broker` gets a Mosquitto.
    cognss publish   Each receiver's data reach the broker, and what it should write back reaches the port. It ends at
                     the next `publish`. It gets a broker, or a service, if the page has started none.
    gpsd, str2str    A position comes from gpsd, and corrections reach the serial port.
    dask             The scheduler listens, and the worker registers.
    practice_site.py Its caster and its receivers listen, and the service fixes each of its rovers.

/dev/tty… becomes a pseudo-terminal, 192.168.… a receiver on a socket, caster.example a caster, and any other
NAME.example 127.0.0.1. A receiver named `base` and each caster send the sample's base, and all others one of its
users: in UBX on the page of u-blox, else in RTCM. `reader.SHORTENED` has the few other changes to what is typed.

`reader.NOT_RUN` lists all that is not run: make, benchmarks and installing. `not_run.py` checks their arguments.
`outcomes.py` checks the results that a tutorial promises.
"""

import multiprocessing
import re
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.docs import live_reader, made, reader
from tests.docs.manual import PAGES, SHELLS, blocks, commands_of, name_of, prose
from tests.docs.not_run import CHECKS
from tests.docs.outcomes import OUTCOMES
from tests.own_network import run_in_own_network
from tests.recordings import needs_program

RUN = (*SHELLS, "python", "toml", "yaml")
PROGRAMS = ("gpsd", "str2str", "openssl", "curl", "rnx2rtkp")


def is_live(page):
    served = any(language == "toml" and live_reader.is_served(text) for language, text in blocks(page))
    return served or any(live_reader.LIVE.match(each) for each in commands_of(page) if not reader.why_not_run(each))


def with_its_programs(page):
    programs = {"sh", *(command.split()[0] for command in commands_of(page) if command.startswith(PROGRAMS))}
    programs |= {"mosquitto"} if is_live(page) else set()
    programs |= {"promtool" for _, text in blocks(page) if "scrape_configs" in text}
    return pytest.param(page, id=name_of(page), marks=[needs_program(name) for name in programs])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    made.write_files(folder := tmp_path_factory.mktemp("files"))
    return folder


def follow(page, files, folder):
    shutil.copytree(files, folder, dirs_exist_ok=True)
    if is_live(page):
        return run_in_own_network(live_reader.follow, page, folder, timeout_s=280)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.docs.loaded", "tests.docs.reader"])
    process = context.Process(target=reader.follow, args=(page, folder), daemon=True)
    process.start()
    process.join()
    assert process.exitcode == 0, (folder / "failure.txt").read_text("utf-8")


@pytest.fixture(scope="module")
def followed(request, files, tmp_path_factory):
    """The chosen pages, two at a time, since a live one spends a third of its time waiting."""
    chosen = (item for item in request.session.items if item.originalname == "test_the_examples_run")
    pages = [item.callspec.params["page"] for item in chosen]
    pool = ThreadPoolExecutor(2)
    folders = {page: tmp_path_factory.mktemp(page.stem) for page in pages}
    yield {page: (pool.submit(follow, page, files, folder), folder) for page, folder in folders.items()}
    pool.shutdown(cancel_futures=True)


@pytest.mark.parametrize("page", [with_its_programs(page) for page in PAGES if blocks(page)])
def test_the_examples_run(page, followed):
    assert {language for language, _ in blocks(page)} <= {*RUN, "text", "math", "mermaid", "json", "bibtex"}
    following, folder = followed[page]
    following.result()
    if check := OUTCOMES.get(name_of(page)):
        check(folder)


@pytest.mark.parametrize(
    "command",
    ["cognss replay missing.toml | head -1", "cognss replay --no-such-flag", "cognss serve --http nowhere"],
)
def test_an_example_that_fails_is_noticed(command, files, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```console\n{command}\n```\n")
    with pytest.raises(AssertionError, match=re.escape(f"$ {command}")):
        follow(page, files, tmp_path)


@needs_program("make")
@pytest.mark.parametrize(
    "command", sorted({command for page in PAGES for command in commands_of(page) if reader.why_not_run(command)})
)
def test_what_is_not_run_has_arguments_that_exist(command):
    CHECKS[reader.why_not_run(command)](shlex.split(command))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?![a-z]+:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall("(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

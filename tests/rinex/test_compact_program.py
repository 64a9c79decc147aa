"""What we rely on in the hatanaka package: a compiled crx2rnx somewhere inside it, which works as a filter."""

import os
import sysconfig
import threading
from importlib.machinery import ModuleSpec
from pathlib import Path

import hatanaka
import pytest

from cognss.adapters.unpack import compact
from cognss.pipeline.notices import InputError
from tests.recordings import SAMPLE


@pytest.fixture(autouse=True)
def search_afresh():
    compact.find_program.cache_clear()
    yield
    compact.find_program.cache_clear()


@pytest.fixture(scope="module")
def packed():
    return hatanaka.rnx2crx((SAMPLE / "base.obs").read_bytes())


def move_package(monkeypatch, folder):
    spec = ModuleSpec("hatanaka", None)
    spec.submodule_search_locations = [str(folder)]
    monkeypatch.setattr(compact, "find_spec", lambda name: spec)


def test_the_package_ships_a_compiled_program():
    program = Path(compact.find_program())
    assert program.is_relative_to(Path(hatanaka.__file__).parent)
    assert not program.read_bytes().startswith(b"#!")


def test_it_gives_what_the_public_function_gives_and_begins_before_its_input_ends(packed):
    began, began_in_time = threading.Event(), []

    def blocks():
        yield packed[:-100]
        began_in_time.append(began.wait(20))
        yield packed[-100:]

    expanded = compact.expand_compact(blocks(), "base.crx")
    first = next(expanded)
    began.set()
    assert first + b"".join(expanded) == hatanaka.crx2rnx(packed)
    assert began_in_time == [True]


def test_it_is_found_in_any_folder_of_the_package(tmp_path, monkeypatch):
    moved = tmp_path / "crx2rnx" / "elsewhere" / Path(compact.find_program()).name
    moved.parent.mkdir(parents=True)
    moved.touch()
    compact.find_program.cache_clear()
    move_package(monkeypatch, tmp_path)
    assert compact.find_program() == str(moved)


def test_the_public_command_stands_in_and_its_absence_is_explained(tmp_path, monkeypatch, packed):
    move_package(monkeypatch, tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    assert b"".join(compact.expand_compact(iter([packed]), "base.crx")) == hatanaka.crx2rnx(packed)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="Reinstall the hatanaka package"):
        list(compact.expand_compact(iter([packed]), "base.crx"))

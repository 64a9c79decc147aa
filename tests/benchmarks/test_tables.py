"""`make accuracy` and its lists. The figures themselves are held by tests/estimator/test_targets.py."""

import re

import pytest

from benchmarks.accuracy import beside_rtklib
from benchmarks.accuracy.__main__ import TABLES, main
from benchmarks.accuracy.cases import read_neighbour_cases, read_rtklib_scores, read_sessions
from benchmarks.accuracy.markdown import tables_lines
from benchmarks.recordings.recipes import STEPS
from benchmarks.recordings.sources import read_sources
from tests.recordings import ROOT, needs_recordings

SESSIONS = read_sessions() | read_sessions("harder")
PAGE = (ROOT / "docs" / "accuracy.md").read_text("utf-8")


def test_every_listed_file_has_a_source_and_every_step_a_recipe():
    needed = set()
    for session in SESSIONS.values():
        files = [file for user in session.users.values() for file in (*user.files, user.track) if file]
        needed |= {f"{session.folder}/{file}" for file in (*files, *session.base, *session.nav)}
    for case in read_neighbour_cases().values():
        files = [file for receiver in (case.base, case.user, *case.neighbours.values()) for file in receiver.files]
        needed |= {f"{case.folder}/{file}" for file in (*files, *case.nav)}
    assert needed - {source.file for source in read_sources()} == set()
    assert {step for source in read_sources() for step in source.steps} == set(STEPS)


def test_every_user_has_rtklibs_scores():
    needed = {(name, user, mode) for name in SESSIONS for user in SESSIONS[name].users for mode in ("rtk", "dgnss")}
    assert needed - set(read_rtklib_scores()) == set()


@pytest.mark.parametrize("name", TABLES)
def test_the_page_has_each_table_with_its_command(name):
    section = PAGE.partition(f"## {TABLES[name].heading}\n")[2].partition("\n## ")[0]
    assert f"make accuracy ARGS={name}\n" in section
    for head in "\n".join(tables_lines(TABLES[name].columns, [], TABLES[name].second_from)).split("\n\n"):
        assert head in section


def test_each_figure_on_the_page_has_a_cell_of_its_own():
    tables = [table.splitlines() for table in re.findall(r"(?m)(?:^\|.*\n)+", PAGE)]
    assert len(tables) > len(TABLES)
    for lines in tables:
        assert len({line.count("|") for line in lines}) == 1, lines[0]
        assert not [line for line in lines if re.search(r"[\d%] [/→] \d", line)]


def test_a_wide_table_is_printed_as_two():
    rows = [["a (source)", "1", "2"], ["b", "3", ""]]
    first, second = "\n".join(tables_lines(["Name (from)", "X", "Y"], rows, second_from=2)).split("\n\n")
    assert first == "| Name (from) | X |\n|---|---|\n| a (source) | 1 |\n| b | 3 |"
    assert second == "| Name | Y |\n|---|---|\n| a | 2 |"


@needs_recordings
def test_one_table_is_printed_as_markdown(monkeypatch, capsys):
    monkeypatch.setattr(beside_rtklib, "read_sessions", lambda name: {"geonet": SESSIONS["geonet"]})
    assert main(["rtklib"]) == 0
    heading, counts, errors = capsys.readouterr().out.strip().split("\n\n")
    assert heading == "## Beside RTKLIB"
    for columns, rule, row in (counts.splitlines(), errors.splitlines()):
        assert columns.count("|") == rule.count("|") == row.count("|")
    assert "\n| GEONET, 3.3 km, GPS (rtklibexplorer/RTKLIB) | 120 | 115 |" in counts
    assert "\n| GEONET, 3.3 km, GPS | 0.0" in errors


@needs_recordings
def test_a_missed_target_is_noted_beside_the_table(monkeypatch, capsys):
    monkeypatch.setattr(beside_rtklib, "read_sessions", lambda name: {"geonet": SESSIONS["geonet"]})
    monkeypatch.setattr(beside_rtklib, "LEAST_OF_RTKLIB", 2.0)
    assert main(["rtklib"]) == 0
    assert "misses in rtk: epochs, fixed" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["rtklib", "harder", "cold-starts", "fleet", "together", "virtual-base"])
def test_missing_recordings_are_explained(name, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("COGNSS_SHARED", str(tmp_path))
    monkeypatch.setattr("benchmarks.recordings.folders.FETCHED", tmp_path)
    assert main([name]) == 1
    printed, complaint = capsys.readouterr()
    assert not printed and "is missing. `make data` fetches it." in complaint


@pytest.mark.parametrize("name", ["rtklib", "harder", "cold-starts", "fleet", "together", "virtual-base"])
def test_damaged_recordings_are_explained(name, tmp_path, monkeypatch, capsys):
    for source in read_sources():
        (path := tmp_path / "data" / source.file).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("not a recording")
    monkeypatch.setenv("COGNSS_SHARED", str(tmp_path))
    assert main([name]) == 1
    assert capsys.readouterr().err.startswith(f"error: no table {name}: ")


def test_an_unknown_table_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["nagoya"])
    assert "Choose from rtklib, harder" in capsys.readouterr().err

import os
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.adapters.sinks import OutputError
from cognss.adapters.sinks.names import file_stem
from cognss.adapters.sinks.records import CSV_HEADER
from cognss.commands.shared.outputs import check_outputs, open_sinks
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.loading import load_site
from tests.sinks.solutions import solution


def write(epochs, inputs=(), append=False, notices=None, **output):
    site = load_site(None, {"output": output, "users": {"rover": {}}})
    check_outputs(site, inputs)
    with closing(open_sinks(site.output, notices or Notices(), append=append)) as sinks:
        for solutions in epochs:
            sinks.write(solutions)


def test_each_user_gets_its_own_nmea_inside_the_folder(tmp_path):
    names = ["rover", "Rover", "../escaped", "/absolute", "..", "a\\b", "CON", "Müller 1", "é" * 128]
    write([[solution(name, second) for name in names] for second in range(20)], nmea=tmp_path / "in" / "nmea")
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.parent for path in files} == {tmp_path / "in" / "nmea"}
    assert len({path.name.casefold() for path in files}) == len(names)
    assert [path.read_text().count("GGA") for path in files] == [20] * len(names)


@given(st.lists(st.text(max_size=200) | st.text("./%2Ea\\"), min_size=2, max_size=2, unique=True))
def test_unlike_names_get_unlike_plain_stems(names):
    stems = [file_stem(name) for name in names]
    assert stems[0] != stems[1]
    for stem in stems:
        assert PureWindowsPath(stem).parts == (stem,)
        assert not stem.startswith(".")
        assert len(stem.encode()) <= 200


def test_one_nmea_stream_carries_one_user_and_says_so(tmp_path):
    notices = Notices()
    write([[solution("a"), solution("b")]] * 2, notices=notices, nmea=tmp_path / "one.nmea")
    assert (tmp_path / "one.nmea").read_text().count("GGA") == 2
    assert "here a" in notices.messages[0]


def test_a_restart_appends_even_after_a_cut_line(tmp_path):
    outputs = {"csv": tmp_path / "out.csv", "nmea": tmp_path / "nmea"}
    write([[solution()]], append=True, **outputs)
    with outputs["csv"].open("a") as file:
        file.write("2024-06-2")
    write([[solution(second=1)]], append=True, **outputs)
    header, first, cut, second = outputs["csv"].read_text().splitlines(keepends=True)
    assert (header, cut, first[:19], second[:19]) == (
        CSV_HEADER,
        "2024-06-2\n",
        "2024-06-24T08:20:00",
        "2024-06-24T08:20:01",
    )
    assert (tmp_path / "nmea" / "rover.nmea").read_text().count("GGA") == 2


def test_a_foreign_file_is_not_appended_to(tmp_path):
    (tmp_path / "out.csv").write_text("a,b\n")
    with pytest.raises(InputError, match="something else"):
        write([[solution()]], append=True, csv=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "a,b\n"


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(("kind", "target"), [("csv", "rover.nmea"), ("jsonl", "new/../rover.nmea"), ("nmea", ".")])
def test_no_output_overwrites_an_input_under_any_name(tmp_path, link, kind, target):
    recording = tmp_path / "rover.obs"
    recording.write_text("precious")
    link(recording, tmp_path / "rover.nmea")
    with pytest.raises(InputError, match=r"would overwrite the input .*rover\.obs"):
        write([[solution()]], [recording], **{kind: tmp_path / target})
    assert recording.read_text() == "precious"


def test_two_outputs_do_not_share_a_file(tmp_path):
    with pytest.raises(InputError, match="would overwrite the output of --csv"):
        write([], csv=tmp_path / "out", jsonl=tmp_path / "out")


@pytest.mark.parametrize("output", [{"csv": "."}, {"csv": "file/out.csv"}, {"nmea": "file"}, {"csv": "x" * 300}])
def test_an_unwritable_output_is_named(tmp_path, output):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=f"cannot write.*{tmp_path.name}"):
        write([], **{kind: tmp_path / name for kind, name in output.items()})


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that acts as a full disk")
def test_a_full_disk_spares_the_other_outputs(tmp_path):
    with pytest.raises(OutputError, match=r"No space left.*Free some space"):
        write([[solution()]], csv=tmp_path / "out.csv", jsonl="/dev/full")
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 2

"""How far antenna models move a user's height, in our solution and in that of RTKLIB's rnx2rtkp."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from math import isnan, nan
from pathlib import Path
from statistics import median
from typing import NamedTuple

import cognss
from benchmarks.accuracy.cases import Session, read_sessions
from benchmarks.accuracy.markdown import Row
from benchmarks.accuracy.replaying import replay_session
from benchmarks.recordings.checks import without_gzip
from benchmarks.recordings.folders import find

COLUMNS = ("Recording", "Base's antenna", "Rover's antenna", "cognss", "rnx2rtkp", "rnx2rtkp, ionosphere estimated")
ANTEX = "igs08_1719_receivers.atx.gz"
IONOSPHERES = ("brdc", "est-stec")


class Case(NamedTuple):
    session: str
    base_antenna: str
    user_antenna: str
    is_typed: bool = False
    """Both programs are told the base's antenna. Otherwise they read both types from the headers."""


CASES = (
    Case("geonet", "TRM29659.00 NONE", "TRM29659.00 NONE"),
    Case("geonet", "TRM41249.00 NONE", "TRM29659.00 NONE", is_typed=True),
    Case("galway-static", "LEIAR10 NONE", "Not named"),
    Case("fujisawa-drive", "Not in the file", "JAVRINGANT_DM JVDM"),
    Case("san-francisco-28km", "ASH701945B_M SCIT", "LEIAT504GG LEIS"),
    Case("barcelona-51km", "TRM41249.00 NONE", "TRM29659.00 NONE"),
)

Heights = dict[int, float]
"""Of the fixed epochs, by the second of the GPS week."""


def our_rise_m(session: Session, base_type: str | None = None) -> float:
    def heights(antex: list[Path]) -> Heights:
        (solutions,) = replay_session(session, antex=antex, base_antenna_type=base_type).values()
        return {round(s.epoch_ns / 1e9) % 604_800: s.height_m for s in solutions if s.status is cognss.Status.FIXED}

    return _rise_m(heights([]), heights(find("antennas", [ANTEX])))


def rtklibs_rise_m(session: Session, base_type: str | None = None, ionosphere: str = "brdc") -> float:
    if not shutil.which("rnx2rtkp"):
        raise cognss.InputError("rnx2rtkp is not installed. On Debian and Ubuntu: apt install rtklib")
    (user,) = session.users.values()
    with tempfile.TemporaryDirectory() as scratch:
        antex, *files = (
            _unpacked(path, Path(scratch))
            for path in (*find("antennas", [ANTEX]), *find(session.folder, [*user.files, *session.base, *session.nav]))
        )
        options: dict[str, object] = {
            "pos1-posmode": "kinematic", "pos1-frequency": "l1+2", "pos1-elmask": 15, "pos1-navsys": 1,
            "pos1-ionoopt": ionosphere, "pos1-tropopt": "saas", "pos2-armode": "continuous", "pos2-maxage": 30,
            "out-solformat": "llh", "out-timeform": "tow", "ant2-postype": "xyz",
        }  # fmt: skip
        options |= {f"ant2-pos{axis + 1}": value for axis, value in enumerate(session.base_ecef or ())}
        # A star also takes the antenna's height from the header, which must hold in both runs.
        options |= {"ant1-anttype": "*", "ant2-anttype": base_type or "*", "pos1-posopt2": "on"}
        flat = Path(scratch, "flat.atx")
        flat.write_text("".join(map(_flattened, Path(antex).read_text("latin-1").splitlines(keepends=True))), "latin-1")
        return _rise_m(*(_solve(options | {"file-rcvantfile": each}, files, Path(scratch)) for each in (flat, antex)))


def _flattened(line: str) -> str:
    """A line of the same file with every offset and variation zero."""
    if "NORTH / EAST / UP" in line:
        return f"{0:10.2f}" * 3 + line[30:]
    return line[:8] + f"{0:8.2f}" * (len(line.split()) - 1) + "\n" if line.startswith("   NOAZI") else line


def _unpacked(path: Path, folder: Path) -> str:
    (copy := folder / path.name.removesuffix(".gz")).write_bytes(without_gzip(path.read_bytes()))
    return str(copy)


def _solve(options: dict[str, object], files: list[str], folder: Path) -> Heights:
    (settings := folder / "rtk.conf").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    printed = subprocess.run(["rnx2rtkp", "-k", str(settings), *files], check=True, capture_output=True, text=True)
    records = (line.split() for line in printed.stdout.splitlines() if not line.startswith("%"))
    return {round(float(words[1])): float(words[4]) for words in records if words[5] == "1"}


def _rise_m(without: Heights, with_models: Heights) -> float:
    rises_m = [with_models[second] - without[second] for second in without.keys() & with_models.keys()]
    return median(rises_m) if rises_m else nan


def rows() -> Iterator[Row]:
    sessions = read_sessions() | read_sessions("harder")
    for case in CASES:
        session, base_type = sessions[case.session], case.base_antenna if case.is_typed else None
        (user,) = session.users.values()
        rises_m = [our_rise_m(session, base_type), *(rtklibs_rise_m(session, base_type, each) for each in IONOSPHERES)]
        antennas = case.base_antenna + ", typed wrongly on purpose" * case.is_typed, case.user_antenna
        cells = ("no fix" if isnan(rise_m) else f"{1000 * rise_m:+z.0f} mm" for rise_m in rises_m)
        yield [user.title.partition(" (")[0], *antennas, *cells]

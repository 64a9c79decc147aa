"""A reference station's epochs as a file for other engines: RTCM 3 or RINEX 3."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from cognss.adapters.rinex.writer import ObservationFormat, equipment_event
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.sinks.text_file import failed, make_folder, unwritable
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS, satellite_name, signal_name

RTCM_SUFFIXES = (".rtcm3", ".rtcm")
EPHEMERIS_PERIOD_NS = 300 * SECOND_NS
"""They are repeated, so that a piece cut from the file has them too."""


def open_station_file(path: Path, notices: Notices) -> "RtcmFile | RinexFile":
    make_folder(path.parent)
    try:
        file = path.open("wb")
        return RtcmFile(path, file, notices) if path.suffix.lower() in RTCM_SUFFIXES else RinexFile(path, file)
    except OSError as error:
        raise unwritable(path, error) from None


class RtcmFile:
    """MSM7, station messages and ephemerides."""

    def __init__(self, path: Path, file: BinaryIO, notices: Notices) -> None:
        self._path, self._file, self._notices, self._site = path, file, notices, RtcmSite()
        self._encoder = RtcmEncoder(notices, self._site)
        self._ephemerides: Sequence[Ephemeris] = ()
        self._frames: dict[Ephemeris, bytes] = {}
        self._repeat_ns = 0

    def write(self, epoch: Epoch, ephemerides: Sequence[Ephemeris]) -> None:
        frames, known = [], self._frames
        if ephemerides is not self._ephemerides:
            self._ephemerides = ephemerides
            self._frames = {each: known[each] if each in known else self._encode(each, epoch) for each in ephemerides}
            frames = [frame for each, frame in self._frames.items() if each not in known]
        if epoch.time_ns >= self._repeat_ns:
            frames, self._repeat_ns = list(self._frames.values()), epoch.time_ns + EPHEMERIS_PERIOD_NS
        try:
            self._file.write(b"".join(frames) + self._encoder.encode(epoch))
        except OSError as error:
            raise failed(self._path, error) from None

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise failed(self._path, error) from None

    def _encode(self, ephemeris: Ephemeris, epoch: Epoch) -> bytes:
        self._site.learn(ephemeris)
        try:
            return encode_ephemeris(ephemeris, epoch.time_ns)
        except ValueError as error:
            message = f"{self._path} lacks an ephemeris of {satellite_name(ephemeris.satellite)}: {error}."
            self._notices.warn(kinds.UNSENT_EPHEMERIDES, message)
            return b""


class RinexFile:
    """The header lists every signal, so it is written last. A new signal takes the next column of its system."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file = path, file
        self._body = tempfile.TemporaryFile(dir=path.resolve().parent if path.is_file() else None)  # noqa: SIM115
        self._signals: dict[str, list[str]] = {}
        self._listed: set[tuple[int, int]] = set()
        self._channels: dict[int, int] = {}
        self._format = ObservationFormat(self._signals)
        self._first: Epoch | None = None
        self._last: Epoch | None = None
        self._interval_ns = 0

    def write(self, epoch: Epoch, ephemerides: Sequence[Ephemeris]) -> None:
        self._channels |= {each.satellite: each.channel for each in ephemerides if isinstance(each, GlonassEphemeris)}
        self._list_signals(epoch)
        text, last = self._format.epoch(epoch), self._last
        if last:
            step_ns = epoch.time_ns - last.time_ns
            self._interval_ns = min(self._interval_ns or step_ns, step_ns)
            text = equipment_event(epoch) * (epoch.station != last.station) + text
        try:
            self._body.write(text.encode("ascii", "replace"))
        except OSError as error:
            raise failed(self._path, error) from None
        self._first, self._last = self._first or epoch, epoch

    def close(self) -> None:
        try:
            with self._file, self._body:
                if first := self._first:
                    station = replace(first.station, marker_name="VIRTUAL")
                    header = ObservationFormat(self._signals, self._channels).header(
                        station, first.time_ns, self._interval_ns or SECOND_NS, marker_type="NON_PHYSICAL"
                    )
                    self._file.write(header.encode("ascii", "replace"))
                    self._body.seek(0)
                    shutil.copyfileobj(self._body, self._file)
        except OSError as error:
            raise failed(self._path, error) from None

    def _list_signals(self, epoch: Epoch) -> None:
        systems = epoch.observations["satellite"] // SATELLITES_PER_SYSTEM
        if new := set(zip(systems.tolist(), epoch.observations["signal"].tolist(), strict=True)) - self._listed:
            for system, signal in sorted(new):
                self._signals.setdefault(SYSTEMS[system], []).append(signal_name(signal))
            self._listed |= new
            self._format = ObservationFormat(self._signals)

"""Corrects a site's epochs for their antennas, before the estimator sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Records, copy_of
from cognss.pipeline.calibration.catalogue import NULL_ANTENNA, AntennaType, Calibration, Catalogue, antenna_type
from cognss.pipeline.calibration.model import Model, correct, model_of
from cognss.pipeline.consistency.almanac import Almanac
from cognss.pipeline.consistency.ranges import fit_ranges
from cognss.pipeline.epoch import Epoch, NetworkEpoch, Station
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices

PLACE_LASTS_NS = 60 * SECOND_NS
"""In this time a vehicle goes up to 6 km, which turns its sky by 1 mrad and changes a correction by 0.1 mm."""
UNKNOWN_REMEDY = "Add an ANTEX file that has it, such as the NGS's, or correct the type."

_model_of = lru_cache(maxsize=256)(model_of)


@dataclass(frozen=True, slots=True)
class AntennaSettings:
    """A type that is given here replaces what the receiver says."""

    catalogue: Catalogue
    base_type: str | None = None
    default_user_type: str | None = None
    user_types: Mapping[str, str] = field(default_factory=dict)


@dataclass(slots=True)
class _Receiver:
    label: str
    given_type: str | None
    setting: str
    first_ns: int
    newest_ns: int = 0
    heard: Station | None = None
    declared: Station = field(default_factory=Station)
    """What its corrected epochs say."""
    type: AntennaType = field(default_factory=lambda: AntennaType(""))
    calibration: Calibration | None = None
    changed_ns: int = 0
    is_judged: bool = False
    estimate: Floats = field(default_factory=lambda: np.zeros(4))
    """Of `fit_ranges`."""
    placed_ns: int = 0

    @property
    def has_model(self) -> bool:
        return self.calibration is not None or self.type.is_null


class Antennas:
    """A corrected epoch names the null antenna, and so does a virtual base that is made of it.

    A stream may name its antenna only now and then. For `patience_s`, no warning says that it has not.
    """

    def __init__(self, settings: AntennaSettings, navigation: Navigation, notices: Notices, patience_s: float) -> None:
        self._settings, self._navigation, self._notices = settings, navigation, notices
        self._almanac, self._patience_ns = Almanac(navigation), patience_s * SECOND_NS
        self._base: _Receiver | None = None
        self._users: dict[str, _Receiver] = {}
        self._last_base: tuple[Epoch, int, Epoch] | None = None
        self._somewhere_m = np.zeros(3)

    def corrected(self, network: NetworkEpoch) -> NetworkEpoch:
        base = network.base and self._corrected_base(network.base)
        return replace(network, base=base, users=tuple(map(self._corrected_user, network.users)))

    def forget(self, user: str) -> None:
        self._users.pop(user, None)

    def modelled_ends(self, user: str) -> int:
        """How many of the two ends of its baseline have a model."""
        return sum(end.has_model for end in (self._base, self._users.get(user)) if end)

    def _corrected_base(self, epoch: Epoch) -> Epoch:
        last, revision = self._last_base, self._navigation.revision
        if last is None or last[0] is not epoch or last[1] != revision:
            self._base = self._base or _Receiver(
                "the base", self._settings.base_type, "base_antenna_type", epoch.time_ns
            )
            last = self._last_base = epoch, revision, self._corrected(self._base, epoch)
        return last[2]

    def _corrected_user(self, epoch: Epoch) -> Epoch:
        name, settings = epoch.receiver, self._settings
        if name not in self._users:
            given_type = settings.user_types.get(name, settings.default_user_type)
            self._users[name] = _Receiver(name, given_type, "antenna_type", epoch.time_ns)
        return self._corrected(self._users[name], epoch)

    def _corrected(self, receiver: _Receiver, epoch: Epoch) -> Epoch:
        if epoch.time_ns > receiver.newest_ns:
            if epoch.station is not receiver.heard and epoch.station != receiver.heard:
                self._hear(receiver, epoch)
            receiver.newest_ns = epoch.time_ns
        if not receiver.is_judged and (receiver.type.name or epoch.time_ns - receiver.first_ns >= self._patience_ns):
            self._judge(receiver)
        if receiver.calibration is None and epoch.time_ns > receiver.changed_ns:
            return replace(epoch, station=receiver.declared) if receiver.given_type else epoch
        rows = copy_of(epoch.observations)
        if epoch.time_ns <= receiver.changed_ns:
            # A step in all phases would pass for a move of the antenna. After a gap, the ambiguities start again.
            rows["phase_cycles"] = np.nan
        if receiver.calibration:
            self._correct(receiver, rows, _model_of(receiver.calibration), epoch.time_ns)
        return replace(epoch, observations=rows, station=receiver.declared)

    def _correct(self, receiver: _Receiver, rows: Records, model: Model, time_ns: int) -> None:
        minute = self._almanac.at(time_ns)
        since_s = (time_ns - minute.time_ns) / SECOND_NS
        if abs(time_ns - receiver.placed_ns) > PLACE_LASTS_NS:
            estimate = receiver.estimate.copy()
            if fit_ranges(rows, minute.states, since_s, estimate).is_found:
                receiver.estimate, receiver.placed_ns, self._somewhere_m = estimate, time_ns, estimate[:3]
        # A receiver with too few satellites for a position of its own is near the others.
        antenna_m = receiver.estimate[:3] if receiver.placed_ns else self._somewhere_m
        if antenna_m.any():
            correct(rows, model, antenna_m, minute.states, since_s, minute.glonass_channels)

    def _hear(self, receiver: _Receiver, epoch: Epoch) -> None:
        station, said = epoch.station, antenna_type(epoch.station.antenna_type)
        wanted = antenna_type(receiver.given_type) if receiver.given_type and not said.is_null else said
        calibration = None if wanted.is_null else self._settings.catalogue.find(wanted)
        if receiver.heard and calibration is not receiver.calibration:
            receiver.changed_ns = epoch.time_ns
            self._notices.count(kinds.ANTENNA_MODEL_CHANGES)
        receiver.is_judged &= wanted == receiver.type
        receiver.heard, receiver.type, receiver.calibration = station, wanted, calibration
        receiver.declared = replace(station, antenna_type=NULL_ANTENNA) if receiver.has_model else station

    def _judge(self, receiver: _Receiver) -> None:
        receiver.is_judged, base = True, self._base
        self._report(receiver)
        if base and base.is_judged:
            for user in self._users.values() if receiver is base else [receiver]:
                if user.is_judged and user.has_model != base.has_model:
                    has, lacks = (user, base) if user.has_model else (base, user)
                    self._notices.warn(
                        kinds.ONE_SIDED_ANTENNA_MODELS,
                        f"only one end of a baseline has an antenna model: {has.label} has, and {lacks.label} has not. "
                        f"Heights are off by the height of the phase centre of {lacks.label}, often 5 to 15 cm.",
                    )

    def _report(self, receiver: _Receiver) -> None:
        label, wanted, found, warn = receiver.label, receiver.type, receiver.calibration, self._notices.warn
        if wanted.is_null:
            if receiver.given_type and not antenna_type(receiver.given_type).is_null:
                message = f"{label} says {wanted.name}, so its data are corrected already. Its given type is not used."
                warn(kinds.ANTENNA_TYPES_IGNORED, message)
        elif not wanted.name:
            message = f"{label} names no antenna, so it gets no model. Give its type as the ANTEX file has it."
            warn(kinds.UNKNOWN_ANTENNAS, message, setting=receiver.setting)
        elif found is None:
            message = f"{label} gets no antenna model: {self._settings.catalogue.lacks(wanted)} {UNKNOWN_REMEDY}"
            warn(kinds.UNKNOWN_ANTENNAS, message, setting=receiver.setting)
        elif found.type != wanted:
            message = f"{label}: {wanted} is not calibrated, so the model without a radome is used, as the IGS does."
            warn(kinds.ANTENNA_MODELS_SUBSTITUTED, message)
        if found and found.serial_number:
            message = f"{label} gets the calibration of serial number {found.serial_number}, the only {found.type}."
            warn(kinds.ANTENNA_MODELS_SUBSTITUTED, message)

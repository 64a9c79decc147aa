"""Virtual bases: what a receiver with little noise would have measured at any place near the fleet.

    measurement(p, t) = computed(p, t) + the reference's value + its drift × age + shared errors(p, age)

They read what the other stages keep, and change nothing, so the users' solutions do not depend on them.
"""

from dataclasses import replace
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Floats, Records, blank_records, copy_of, select
from cognss.pipeline.compiled import compiled
from cognss.pipeline.epoch import HALF_CYCLE, OBSERVATION, SLIP, Epoch, Station
from cognss.pipeline.estimator.adjustment.helpers import Helpers
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.measurements.geometry import Sky, linearize
from cognss.pipeline.estimator.measurements.signals import SIGNALS, own_tracks
from cognss.pipeline.estimator.stochastic.atmosphere import BY_SATELLITE
from cognss.pipeline.estimator.stochastic.pooling import FARTHEST_M, ErrorModel, offsets_from
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.estimator.virtual.continuity import Continuity
from cognss.pipeline.estimator.virtual.field import Field
from cognss.pipeline.estimator.virtual.team import choose_team
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.interrupts import interrupts_deferred

NAME = "virtual base"


class Helping(NamedTuple):
    helpers: Helpers
    names: dict[int, str]
    """By slot."""
    antennas_m: Floats
    """Users × 3: the last position of each that has one."""


class VirtualBases:
    """Those of one instant. Use it before the estimator solves again."""

    @interrupts_deferred()
    def __init__(
        self, time_ns: int, corrections: Corrections, continuity: Continuity, users: Helping, model: ErrorModel
    ) -> None:
        self.time_ns, self.orbits, self.reference_m = time_ns, corrections.orbits, corrections.antenna_m
        self._age_s = (time_ns - corrections.epoch.time_ns) / SECOND_NS
        records, tracks = copy_of(corrections.records), _reference_tracks(corrections)
        self._sky = sky = Sky(self.orbits, time_ns, np.unique(records["satellite"]).astype(np.int64))
        linearize(tracks, sky.states, sky.tag_s(time_ns), self.reference_m)
        self._values_m, tracks["lost_lock"], withheld_m = continuity.follow(time_ns, corrections, tracks)
        # To a surveyed helper, what is withheld is more noise of the reference, which it takes out.
        records["value_m"][:, PHASE] += withheld_m
        records["variance_m2"][:, PHASE] += np.mean(withheld_m**2)
        self._corrections, self._users, self._model = replace(corrections, records=records), users, model
        self._tracks, self._drifts_m_s = tracks, records["drift_m_s"].copy()
        self._team = self._choose_team()
        self.helpers = frozenset(self._team)
        """The users whose measurements are in them."""

    @cached_property
    def middle_m(self) -> Floats:
        """Of the fleet: the median of each of east, north and up. The reference's place if there are no users."""
        axes, offsets_m = self._corrections.enu_axes, self._users.antennas_m - self.reference_m
        near_m = offsets_m[np.abs(offsets_m).max(axis=1) < FARTHEST_M]
        middle_m: Floats = self.reference_m + (np.median(near_m @ axes.T, axis=0) @ axes if len(near_m) else 0.0)
        return middle_m

    @interrupts_deferred()
    def epoch(self, antenna_m: Floats, without: str = "") -> Epoch:
        """The virtual base at `antenna_m`, in ECEF, with nothing in it that the user `without` measured."""
        antenna_m, values_m = np.array(antenna_m, float), self._values_m
        if self._field:
            offset = offsets_from(self._corrections, antenna_m, np.array([self._age_s]))[0]
            errors_m = self._field.at(offset, list(self._team).index(without) if without in self._team else None)
            values_m = values_m + errors_m if np.isfinite(errors_m).all() else values_m
        observations, sky = blank_records(len(self._tracks), OBSERVATION), self._sky
        _observe(observations, self._tracks, values_m, self._drifts_m_s, sky.states, sky.tag_s(self.time_ns), antenna_m)
        (x_m, y_m, z_m), reference = antenna_m.tolist(), self._corrections.epoch.station
        # The phase centres and the GLONASS biases are still the reference's, and rovers look them up by these names.
        station = Station((x_m, y_m, z_m), receiver_type=reference.receiver_type, antenna_type=reference.antenna_type)
        return Epoch(NAME, self.time_ns, observations, station)

    @cached_property
    def _field(self) -> Field | None:
        renewed = {name: self._users.helpers.renewed(slot, self._corrections) for name, slot in self._team.items()}
        self._team = {name: self._team[name] for name, helper in renewed.items() if helper}
        return Field(list(filter(None, renewed.values())), self._corrections, self._model) if self._team else None

    def _choose_team(self) -> dict[str, int]:
        """Slots by name. A user that stands in for the base is in the reference's values already."""
        names, reference = self._users.names, self._corrections.epoch.receiver
        slots, antennas_m, variances_m2 = self._users.helpers.candidates(self.time_ns)
        offsets_m = antennas_m - self.reference_m
        named = np.array([names.get(slot, reference) != reference for slot in slots.tolist()], np.bool_)
        usable = named & (np.abs(offsets_m).max(axis=1) < FARTHEST_M)
        ionosphere_m = shared_errors.IONOSPHERE_M * sqrt(self._model.factors[0, BY_SATELLITE])
        team = slots[usable][choose_team(offsets_m[usable], variances_m2[usable], ionosphere_m)]
        return dict(sorted((names[slot], slot) for slot in team.tolist()))


def _reference_tracks(corrections: Corrections) -> Records:
    """One for each record."""
    orbits, records = corrections.orbits, corrections.records
    tracks = own_tracks(corrections.epoch.observations, orbits.available, orbits.glonass_channel, False)
    return select(
        tracks, tracks["key"].searchsorted(records["satellite"].astype(np.int64) * SIGNALS + records["signal"])
    )


@compiled
def _observe(
    observations: Records,
    tracks: Records,
    values_m: Floats,
    drifts_m_s: Floats,
    states: Floats,
    tag_s: float,
    antenna_m: Floats,
) -> None:
    """Find the measurements that have `values_m` at `antenna_m`.

    The range depends on the time of transmission, and that on the code. Each step leaves 3e-6 of the code's error.
    """
    for _ in range(3):
        linearize(tracks, states, tag_s, antenna_m)
        for t in range(len(tracks)):
            track = tracks[t]
            computed_m = track.pseudorange_m - track.value_m[CODE]
            track.pseudorange_m, track.carrier_m = computed_m + values_m[t, CODE], computed_m + values_m[t, PHASE]
    for t in range(len(tracks)):
        observation, track = observations[t], tracks[t]
        observation.satellite, observation.signal = track.satellite, track.signal
        observation.code_m, observation.phase_cycles = track.pseudorange_m, track.carrier_m / track.wavelength_m
        observation.doppler_hz = -(track.satellite_rate_m_s + drifts_m_s[t]) / track.wavelength_m
        observation.flags = SLIP * track.lost_lock + HALF_CYCLE * track.half_cycle
        observation.strength_dbhz = track.strength_dbhz

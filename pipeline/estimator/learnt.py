"""What an estimator has learnt that is worth keeping over a restart, as a record in metres and seconds.

Integers are not among it: nobody has followed the carriers meanwhile.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Vector3
from cognss.pipeline.epoch import Station
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.references.anchors import Anchor
from cognss.pipeline.estimator.references.handover import References
from cognss.pipeline.estimator.references.survey import Sighting
from cognss.pipeline.estimator.steps.stages import Stages
from cognss.pipeline.estimator.stochastic.noise import PRIOR_NOISE_M, NoiseModels
from cognss.pipeline.estimator.stochastic.noise_learning import LEVEL
from cognss.pipeline.estimator.stochastic.variance_components import FACTOR, FREEDOM, MEAN, UPDATES, WEIGHT
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import EstimatorSettings

PLACES_LAST_S = 600.0
"""Long enough for a host to reboot. After a longer gap a tripod may well stand elsewhere."""
RESUMED_EPOCHS, RESUMED_REDUNDANCY, MOST_FREEDOM = 10.0, 100.0, 30.0
"""A kept noise level counts as ten epochs of an open sky, so that changed surroundings soon outweigh it."""
MOST_USERS = 10_000


@dataclass(frozen=True, slots=True)
class NoiseLevel:
    sd_m: float
    """Of one receiver, at the zenith or at 45 dB-Hz."""
    freedom: float
    """The degrees of freedom behind it; zero if it is still the prior."""


@dataclass(frozen=True, slots=True)
class ReceiverNoise:
    code: NoiseLevel
    phase: NoiseLevel


@dataclass(frozen=True, slots=True)
class BasePlace:
    time_ns: int
    antenna_m: Vector3
    announced: Station
    given: tuple[Vector3 | None, Vector3 | None]
    """The marker and the antenna's offset in the settings of that time."""


@dataclass(frozen=True, slots=True)
class UserPlace:
    """Of a user that can stand in for the base."""

    time_ns: int
    antenna_m: Vector3
    covariance_m2: tuple[Vector3, Vector3, Vector3]
    stood_in: bool = False


@dataclass(frozen=True, slots=True)
class Learnt:
    base_noise: ReceiverNoise | None = None
    """None until a second user has told it from the users'."""
    user_noise: Mapping[str, ReceiverNoise] = field(default_factory=dict)
    base_place: BasePlace | None = None
    user_places: Mapping[str, UserPlace] = field(default_factory=dict)

    def valid_for(self, settings: EstimatorSettings, time_ns: int) -> "Learnt":
        """Without what is too old by now, or was found under other settings."""

        def is_fresh(place: BasePlace | UserPlace) -> bool:
            return -SECOND_NS <= time_ns - place.time_ns <= PLACES_LAST_S * SECOND_NS

        base = self.base_place
        same_frame = base is None or base.given == _given(settings)
        places = {name: place for name, place in self.user_places.items() if same_frame and is_fresh(place)}
        valid = replace(self, base_place=base if base and same_frame and is_fresh(base) else None, user_places=places)
        # Alone, a user's noise stands for the base's too.
        return valid if settings.cooperation or not self.base_noise else replace(valid, base_noise=None, user_noise={})


def export(stages: Stages, references: References, users: Iterable[str], cooperating: bool, earlier: Learnt) -> Learnt:
    """The noise of users that have not been heard since is taken over from the `earlier` record."""
    slots = {name: slot for name in users if (slot := stages.fleet.find(name)) is not None}
    noise = {name: _noise_of(stages.noise.learnt(slot)) for name, slot in slots.items()}
    absent = [pair for pair in earlier.user_noise.items() if pair[0] not in noise]
    noise.update(absent[: max(MOST_USERS - len(noise), 0)])
    base, position = references.base, references.base.position
    base_place = None if base.time_ns else earlier.base_place
    if base.time_ns and position.antenna_m is not None and not position.doubt.size_m:
        base_place = BasePlace(base.time_ns, _vector(position.antenna_m), position.announced, _given(stages.settings))
    places = {name: place for name, place in earlier.user_places.items() if name in references.awaited}
    for name, anchor in references.anchors.items():
        if (known := anchor.mean or anchor.known) and not (anchor.disagreements or anchor.refuted):
            x, y, z = map(_vector, known.covariance_m2)
            time_ns, stood_in = anchor.epochs[-1].time_ns, name == references.stand_in
            places[name] = UserPlace(time_ns, _vector(known.antenna_m), (x, y, z), stood_in)
    return Learnt(_noise_of(base.receiver.learnt) if cooperating else None, noise, base_place, places)


def resume_places(references: References, learnt: Learnt) -> None:
    """Before the first epoch."""
    if base := learnt.base_place:
        latest_ns = base.time_ns + round(PLACES_LAST_S * SECOND_NS)
        references.base.position.resume(base.announced, np.array(base.antenna_m), latest_ns)
    for name, place in learnt.user_places.items():
        known = Sighting(np.array(place.antenna_m), np.array(place.covariance_m2))
        # One that stood in need not wait for a base that was missing already.
        references.awaited[name] = Anchor(False, place.time_ns, known=known, sighted=place.stood_in)


def noise_model(noise: ReceiverNoise | None) -> Floats | None:
    """As `NoiseModels.admit` takes it."""
    if noise is None:
        return None
    models = NoiseModels(fleet := Fleet(), "auto")
    models.admit(slot := fleet.admit("any"), None)
    components = models.learnt(slot)
    for kind, kept in ((CODE, noise.code), (PHASE, noise.phase)):
        if kept.freedom > 0:
            level = components[kind, LEVEL]
            level[[FACTOR, MEAN]] = (kept.sd_m / PRIOR_NOISE_M[kind]) ** 2
            level[[FREEDOM, WEIGHT, UPDATES]] = min(kept.freedom, MOST_FREEDOM), RESUMED_REDUNDANCY, RESUMED_EPOCHS
    return components


def _noise_of(components: Floats) -> ReceiverNoise:
    def level(kind: int) -> NoiseLevel:
        factor, freedom = components.item(kind, LEVEL, FACTOR), components.item(kind, LEVEL, FREEDOM)
        return NoiseLevel(round(PRIOR_NOISE_M[kind] * sqrt(factor), 6), round(freedom, 1))

    return ReceiverNoise(level(CODE), level(PHASE))


def _given(settings: EstimatorSettings) -> tuple[Vector3 | None, Vector3 | None]:
    return settings.base_ecef_m, settings.base_antenna_enu_m


def _vector(values: Floats) -> Vector3:
    x, y, z = values.tolist()
    return x, y, z

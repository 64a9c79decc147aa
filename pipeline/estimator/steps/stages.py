"""The stages that remember something of each user, and what passes between them during one epoch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, Vector3
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.adjustment.helpers import Helpers
from cognss.pipeline.estimator.ambiguities.channels import ChannelBiases
from cognss.pipeline.estimator.ambiguities.dependence import Dependence
from cognss.pipeline.estimator.ambiguities.holding import Holding
from cognss.pipeline.estimator.ambiguities.resolution import Searches
from cognss.pipeline.estimator.ambiguities.resolutions import Resolutions
from cognss.pipeline.estimator.ambiguities.review import Review
from cognss.pipeline.estimator.ambiguities.rounds import IsLate, never_late
from cognss.pipeline.estimator.ambiguities.stalls import Stalls
from cognss.pipeline.estimator.filter.float_filters import Correlations, FloatFilters
from cognss.pipeline.estimator.filter.trajectory import Estimates, Trajectories
from cognss.pipeline.estimator.fleet import Fleet, Table
from cognss.pipeline.estimator.measurements.carriers import Carriers
from cognss.pipeline.estimator.measurements.differencing import Differencing
from cognss.pipeline.estimator.measurements.smoothing import Smoothers
from cognss.pipeline.estimator.references.handover import Reference
from cognss.pipeline.estimator.references.survey import Survey
from cognss.pipeline.estimator.reporting import Reports
from cognss.pipeline.estimator.rows import Rows
from cognss.pipeline.estimator.stochastic.atmosphere import Atmosphere
from cognss.pipeline.estimator.stochastic.geometry_free import GeometryFree
from cognss.pipeline.estimator.stochastic.inflation import Inflations
from cognss.pipeline.estimator.stochastic.noise import NoiseModels
from cognss.pipeline.estimator.stochastic.pooling import ErrorModel
from cognss.pipeline.estimator.tracks import Tracks
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.solution import Solution

NEGLIGIBLE_M = {"dgnss": 0.02, "rtk": 0.0004}
"""An error that is left out of the model: a fifth of smoothed code's noise, or of a phase's."""

FACTS = np.dtype(
    [
        ("seen", np.float64, (2,)),  # the variance factors that this epoch alone shows
        ("factors", np.float64, (2,)),  # those that were applied
        ("slips", np.int64),
        ("ionosphere_m", np.float64),  # see `GeometryFree`
        ("aiding_users", np.int64),
        ("interrupted", np.bool_),  # see `Continuity`
        ("is_reference", np.bool_),
        ("lost_hold", np.bool_),
        ("screened", np.bool_),
    ],
    align=True,
)
"""What the steps find out about each rover at one epoch."""


class Stages:
    def __init__(self, settings: EstimatorSettings, notices: Notices) -> None:
        self.settings, self.notices, self.negligible_m = settings, notices, NEGLIGIBLE_M[settings.mode]
        fleet = self.fleet = Fleet()
        self.differencing = Differencing(fleet)
        self.carriers = Carriers(fleet)
        self.smoothers = Smoothers(fleet, settings.mode == "dgnss" and not settings.single_epoch)
        self.surveys = fleet.objects(Survey)
        self.noise = NoiseModels(fleet, settings.weighting)
        self.inflations = Inflations(fleet)
        self.atmosphere = Atmosphere(fleet, settings.cooperation)
        self.geometry_free = GeometryFree(fleet)
        self.helpers = Helpers(fleet, settings.max_base_age_s, not settings.single_epoch)
        self.filters = FloatFilters(fleet)
        self.trajectories = Trajectories(fleet)
        self.holding = Holding(fleet, settings.single_epoch)
        self.channels = ChannelBiases(fleet)
        self.review = Review(fleet)
        self.dependence = Dependence(fleet)
        self.stalls = Stalls(fleet)
        self.reports = Reports(fleet)
        self.searches = fleet.objects(Searches)
        self.fits = Table(np.empty(0))
        """See `Adjustments`."""
        self.is_late: IsLate = never_late

    def correlations(self, slot: int, reference: Reference) -> Correlations:
        return Correlations(self.noise.code_correlations(slot), reference.station.receiver.code_correlation)

    def error_model(self) -> ErrorModel:
        """The site's, for users that cooperate."""
        return ErrorModel(self.atmosphere.factors(np.zeros(1, np.int64)), self.negligible_m)


@dataclass(slots=True)
class Rover:
    """One user at one epoch."""

    slot: int
    epoch: Epoch
    settings: UserSettings
    solution: Solution

    @property
    def antenna_enu_m(self) -> Vector3:
        """From the marker."""
        return self.settings.antenna_enu_m or self.epoch.station.antenna_enu_m

    def marker_offset_m(self, near_m: Floats) -> Floats | float:
        """From marker to antenna, in ECEF."""
        offset_enu_m = self.antenna_enu_m
        return enu_axes_at(near_m).T @ offset_enu_m if any(offset_enu_m) else 0.0

    def surveyed_antenna_m(self) -> Floats | None:
        if self.settings.surveyed_ecef_m is None:
            return None
        marker_m: Floats = np.array(self.settings.surveyed_ecef_m, float)
        return marker_m + self.marker_offset_m(marker_m)


class Participants(NamedTuple):
    """A group's rovers, and then the absent helpers that were pooled with them."""

    slots: Ints
    offsets: Floats
    users: Records
    """See `Adjustments`."""


@dataclass(slots=True)
class Group:
    """The rovers that are solved together, in the order of the receivers of `tracks`."""

    rovers: list[Rover]
    reference: Reference
    base_known: bool
    """The reference's noise is given, or can be told from the users'."""
    tracks: Tracks
    rows: Rows
    resolutions: Resolutions
    offsets: Floats
    """Rovers × 4: east, north and up from the reference in metres, and age in seconds."""
    noise: Records
    """See `NoiseModels.models`."""
    facts: Records
    """FACTS."""
    carried: Estimates
    """See `Continuity`."""
    participants: Participants | None = None
    """None unless they were solved together."""

    @property
    def slots(self) -> Ints:
        slots: Ints = self.tracks.receivers["slot"].copy()
        return slots

"""All simulated receivers at once: their motion, clocks, noise and carrier tracking."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints
from cognss.pipeline.horizon import azimuth_index
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from cognss.pipeline.simulation.scenario import Receiver

Signals = tuple[Ints, Ints, Ints]
"""Indices of receiver, satellite and band."""

LARGEST_SLIP_CYCLES = 20
CODE_BIAS_M = 1.0


class Receivers:
    """Satellites are indices into the list given here, and bands count from zero."""

    def __init__(self, receivers: Sequence[Receiver], satellites: Ints, interval_s: float, seed: int) -> None:
        def column(field: str) -> Floats:
            return np.array([attrgetter(field)(receiver) for receiver in receivers], dtype=np.float64)

        self._random = random = np.random.default_rng([seed, 2])
        count = len(receivers)
        self._offsets_m, self._radii_m = column("offset_enu_m"), column("track_radii_m")
        self._turn_rates_rad_s = column("speed_m_s") / self._radii_m.max(axis=1)
        clocks_s, drifts = column("clock_s"), column("clock_drift_s_s")  # None has become NaN.
        self._clocks_s = np.where(np.isnan(clocks_s), random.uniform(-2e-4, 2e-4, count), clocks_s)
        self.drifts_s_s = np.where(np.isnan(drifts), random.uniform(-2e-8, 2e-8, count), drifts)
        self._horizons_deg = np.array([receiver.horizon.elevations_deg for receiver in receivers])
        bands = column("bands")
        self._has_band = np.arange(bands.max()) < bands[:, None]

        share = column("multipath_share")[:, None]
        self._white_m, self._multipath_m = column("noise_m") * np.sqrt(1 - share), column("noise_m") * np.sqrt(share)
        self._doppler_m_s = column("doppler_noise_m_s")
        self._memory = np.exp(-interval_s / column("multipath_time_s"))
        self._slip_chance = -np.expm1(-column("slips_per_hour") * interval_s / 3600)
        self._unflagged_share = column("unflagged_share")

        shape = count, len(satellites), self._has_band.shape[1]
        self._systems = satellites // SATELLITES_PER_SYSTEM
        self._code_biases_m = random.normal(0, CODE_BIAS_M, (count, len(SYSTEMS), shape[2]))
        self._phase_biases_cycles = random.random((count, len(SYSTEMS), shape[2]))
        self._multipath = random.standard_normal((*shape, 2))
        self._ambiguities = random.integers(-1000, 1000, shape)
        self._tracked: Bools | None = None

    def clocks_s(self, elapsed_s: float) -> Floats:
        return self._clocks_s + self.drifts_s_s * elapsed_s

    def motion(self, elapsed_s: float) -> tuple[Floats, Floats]:
        """The markers' positions and velocities, east, north and up from each one's centre."""
        rates = self._turn_rates_rad_s
        sine, cosine = np.sin(rates * elapsed_s), np.cos(rates * elapsed_s)
        east_m, north_m = self._radii_m.T * (rates > 0)
        level = np.zeros_like(rates)
        positions_m = self._offsets_m + np.column_stack([east_m * cosine, north_m * sine, level])
        return positions_m, np.column_stack([-east_m * sine * rates, north_m * cosine * rates, level])

    def visible(self, azimuths_deg: Floats, elevations_deg: Floats) -> Bools:
        """By receiver, satellite and band."""
        horizons_deg = np.take_along_axis(self._horizons_deg, azimuth_index(azimuths_deg), axis=1)
        return (elevations_deg >= horizons_deg)[:, :, None] & self._has_band[:, None, :]

    def code_biases_m(self, signals: Signals) -> Floats:
        receiver, satellite, band = signals
        return self._code_biases_m[receiver, self._systems[satellite], band]

    def noise(self, signals: Signals, scales: Floats) -> tuple[Floats, Floats, Floats]:
        """One epoch's errors of code and phase in metres, and of Doppler in m/s."""
        receiver = signals[0]
        draws = self._random.standard_normal((len(receiver), 5))
        memory = self._memory[receiver, None]
        multipath = memory * self._multipath[signals] + np.sqrt(1 - memory**2) * draws[:, :2]
        self._multipath[signals] = multipath
        errors_m = self._multipath_m[receiver] * multipath + self._white_m[receiver] * draws[:, 2:4]
        return errors_m[:, 0] * scales, errors_m[:, 1] * scales, self._doppler_m_s[receiver] * draws[:, 4] * scales

    def track(self, signals: Signals) -> tuple[Floats, Bools, Bools]:
        """One epoch's phase offsets in cycles, which of them jumped, and which jumps the receiver reports."""
        receiver, satellite, band = signals
        regained = np.zeros(len(receiver), np.bool_) if self._tracked is None else ~self._tracked[signals]
        self._tracked = np.zeros(self._ambiguities.shape, np.bool_)
        self._tracked[signals] = True
        draws, chance = self._random.random(len(receiver)), self._slip_chance[receiver]
        slipped = regained | (draws < chance)
        flagged = regained | (draws < chance * (1 - self._unflagged_share[receiver]))
        count = int(slipped.sum())
        # Slips of a cycle or two are the commonest, and the hardest to find.
        sizes = np.minimum(self._random.geometric(0.3, count), LARGEST_SLIP_CYCLES)
        self._ambiguities[receiver[slipped], satellite[slipped], band[slipped]] += sizes * self._random.choice(
            (-1, 1), count
        )
        offsets = self._ambiguities[signals] + self._phase_biases_cycles[receiver, self._systems[satellite], band]
        return offsets, slipped, flagged

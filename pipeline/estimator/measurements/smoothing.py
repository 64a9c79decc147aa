"""Code smoothed by the carrier (Hatch 1982), each receiver by itself, so that users still share the base's noise."""

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.robust import median
from cognss.pipeline.estimator.tracks import CODE, Tracks

WINDOW_S = 100.0
"""That of aviation's augmentation systems (RTCA DO-253)."""

_SMOOTHER = np.dtype(
    [("arc", np.int64), ("code_less_carrier_m", np.float64), ("epochs", np.float64), ("lag_s", np.float64)]
)


class Smoothers:
    """Without `apply` the code is left as it is, and only its jitter is measured."""

    def __init__(self, fleet: Fleet, apply: bool) -> None:
        self._smoothers, self._jitters_m = fleet.track_table(_SMOOTHER), fleet.table(np.float64)
        self.is_applied = apply

    def smooth(self, tracks: Tracks, correlations: Floats) -> None:
        """`correlations` is receivers × 2: the share of the code's variance that lasts, and for how many seconds."""
        _smooth_all(tracks, correlations, self._smoothers.array, self._jitters_m.array, self.is_applied)

    def jitters_m(self, slots: Ints) -> Floats:
        """The median scatter of the code about its carrier, which is known without any position; zero at first."""
        return self._jitters_m.array[slots]


@compiled
def _smooth_all(tracks: Tracks, correlations: Floats, smoothers: Records, jitters_m: Floats, apply: bool) -> None:
    for r in range(len(tracks.receivers)):
        receiver, slot = tracks.receivers[r], tracks.receivers[r].slot
        own = tracks.records[receiver.start : receiver.end]
        jitter_m = _smooth(own, smoothers[slot], receiver.interval_s, correlations[r, 0], correlations[r, 1], apply)
        if not np.isnan(jitter_m):
            jitters_m[slot] += (jitter_m - jitters_m[slot]) / (30 if jitters_m[slot] else 1)


@inner
def _smooth(
    tracks: Records, smoothers: Records, interval_s: float, lasting_share: float, correlation_s: float, apply: bool
) -> float:
    count, surprises_m, ordered_m = 0, np.full(len(tracks), np.nan), np.empty(len(tracks))
    for t in range(len(tracks)):
        if smoothers[t].arc == tracks[t].arc:
            surprises_m[t] = tracks[t].pseudorange_m - tracks[t].carrier_m - smoothers[t].code_less_carrier_m
            ordered_m[count] = surprises_m[t]
            count += 1
    # Some receivers step their clock in the code alone.
    clock_m = median(ordered_m, count)
    for k in range(count):
        ordered_m[k] = abs(ordered_m[k] - clock_m)
    jitter_m = median(ordered_m, count)
    for t in range(len(tracks)):
        track, state, away_m = tracks[t], smoothers[t], 0.0
        goes_on = abs(surprises_m[t] - clock_m) < 5.0 + 10 * jitter_m
        state.arc = track.arc
        state.epochs = max(min(state.epochs * goes_on + 1, WINDOW_S / max(interval_s, 1e-3)), 1.0)
        state.lag_s = (1 - 1 / state.epochs) * (state.lag_s + interval_s)
        if state.epochs > 1:
            away_m = (1 - 1 / state.epochs) * (surprises_m[t] - clock_m)
        state.code_less_carrier_m = track.pseudorange_m - track.carrier_m - away_m
        if apply:
            track.value_m[CODE] -= away_m
            track.smoothed_away_m, track.smoothing_lag_s = away_m, state.lag_s
            track.smoothing_gain = (1 - lasting_share) / (state.epochs + state.lag_s**2 / WINDOW_S / interval_s)
            track.smoothing_gain += lasting_share * correlation_s / (correlation_s + state.lag_s)
    return jitter_m if count else np.nan

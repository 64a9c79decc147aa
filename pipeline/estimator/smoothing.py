"""Code smoothed by the carrier (Hatch 1982), each receiver by itself, so that users still share the base's noise."""

import numpy as np

from cognss.pipeline.arrays import Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.dense import median

WINDOW_S = 100.0
IONOSPHERE_RATE_M_S = 0.001
"""Code and carrier part at twice this rate. That cancels between receivers whose smoothing lags alike."""


@compiled
def smooth(tracks: Records, interval_s: float, lasting_share: float, correlation_s: float, apply: bool) -> float:
    """Average code less carrier, and with `apply` put the result in the code's place.

    `lasting_share` and `correlation_s` are those of the receiver's noise model. Returns the median jitter of the code
    about its average, in metres, which is known without any position.
    """
    count, surprises_m, ordered_m = 0, np.full(len(tracks), np.nan), np.empty(len(tracks))
    for t in range(len(tracks)):
        track = tracks[t]
        if track.smoothed_epochs > 0:
            surprises_m[t] = track.pseudorange_m - track.carrier_m - track.code_less_carrier_m
            ordered_m[count] = surprises_m[t]
            count += 1
    # Some receivers step their clock in the code alone.
    clock_m = median(ordered_m, count)
    for k in range(count):
        ordered_m[k] = abs(ordered_m[k] - clock_m)
    jitter_m = median(ordered_m, count)
    for t in range(len(tracks)):
        track = tracks[t]
        if not abs(surprises_m[t] - clock_m) < 5.0 + 10 * jitter_m:
            track.smoothed_epochs, track.smoothing_lag_s, track.smoothed_away_m = 0.0, 0.0, 0.0
        epochs = max(min(track.smoothed_epochs + 1, WINDOW_S / max(interval_s, 1e-3)), 1.0)
        if epochs > 1:
            track.smoothed_away_m = (1 - 1 / epochs) * (surprises_m[t] - clock_m)
            track.smoothing_lag_s = (1 - 1 / epochs) * (track.smoothing_lag_s + interval_s)
        else:
            track.smoothed_away_m = track.smoothing_lag_s = 0.0
        track.code_less_carrier_m = track.pseudorange_m - track.carrier_m - track.smoothed_away_m
        track.smoothed_epochs = 0.0 if np.isnan(track.carrier_m) else epochs
        if apply:
            track.value_m[0] -= track.smoothed_away_m
            lasting_gain = correlation_s / (correlation_s + track.smoothing_lag_s)
            track.smoothing_gain = (1 - lasting_share) / (epochs + track.smoothing_lag_s**2 / WINDOW_S / interval_s)
            track.smoothing_gain += lasting_share * lasting_gain
        else:
            track.smoothed_away_m, track.smoothing_gain = 0.0, 1.0
            track.smoothing_lag_s = 0.0
    return jitter_m if count else np.nan

"""Whether measured power runs ahead of the forecast wind or behind it, as it does under a wrong time zone."""

import numpy as np

from data_contracts.arrays import Floats

_WIDEST_H, _CHANGE_OVER_H = 14, 3
_LEAST_HOURS, _LEAST_CORRELATION = 14 * 24, 0.2
# Weather models are themselves early or late by a little, so one hour is too little to be sure of.
_LEAST_LAG_H = 1.4


def lag_h(hourly_power: Floats, hourly_speed: Floats) -> int:
    """By how many hours the power's stamps are too late; 0 if they seem right, or if it cannot be told."""
    power, speed = (values[_CHANGE_OVER_H:] - values[:-_CHANGE_OVER_H] for values in (hourly_power, hourly_speed))
    correlations = []
    for lag in range(-_WIDEST_H, _WIDEST_H + 1):
        pairs = np.stack([power, np.roll(speed, lag)])[:, _WIDEST_H:-_WIDEST_H]
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if pairs.shape[1] < _LEAST_HOURS or not pairs.std(axis=1).all():
            return 0
        correlations.append(float(np.asarray(np.corrcoef(pairs))[0, 1]))
    best = int(np.clip(np.argmax(correlations), 1, len(correlations) - 2))
    early, peak, late = correlations[best - 1 : best + 2]
    lag_hours = best - _WIDEST_H + float(np.clip((late - early) / max(4 * peak - 2 * early - 2 * late, 1e-9), -1, 1))
    return round(lag_hours) if peak >= _LEAST_CORRELATION and abs(lag_hours) >= _LEAST_LAG_H else 0

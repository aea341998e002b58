"""The air in which ice grows on blades, and that in which it melts."""

from data_contracts.arrays import Floats, Mask

ZERO_C_IN_K = 273.15
# Both are above zero, since the blades' tips are higher and colder than any thermometer.
FREEZING_C, MELTING_C = 1.0, 3.0
_HUMID_PCT = 85.0


def ice_may_form(temperature_c: Floats, humidity_pct: Floats) -> Mask:
    """Return where the air freezes, and is not known to be dry.

    >>> import numpy as np
    >>> ice_may_form(np.array([-3, -3, -3, 5]), np.array([98, np.nan, 50, 98])).tolist()
    [True, True, False, False]
    """
    return (temperature_c <= FREEZING_C) & ~(humidity_pct < _HUMID_PCT)

"""What can be wrong with a measurement."""

from enum import IntFlag


class Flag(IntFlag):
    GAP = 1
    UNREADABLE = 2
    DUPLICATE = 4
    OUT_OF_RANGE = 8
    STUCK = 16
    SPIKE = 32
    OUTAGE = 64
    CURTAILED = 128
    DISCONNECTION = 256
    ICING = 512


# The farm really produced this, though not because of the wind: it shows a restriction, not possible power.
HELD_DOWN = Flag.OUTAGE | Flag.CURTAILED | Flag.ICING


def flag_names(bits: int) -> list[str]:
    """Return the names of the flags that are set.

    >>> flag_names(Flag.STUCK | Flag.GAP)
    ['gap', 'stuck']
    """
    return [name.lower() for name, flag in Flag.__members__.items() if bits & flag]

"""numba's decorators, typed, and with the machine code kept on disk so that each process need not compile it again."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Result = TypeVar("Result")


def compiled(kernel: Callable[..., Result]) -> Callable[..., Result]:
    return cast(Callable[..., Result], njit(cache=True, nogil=True)(kernel))


def vectorised(kernel: Callable[..., Result]) -> Callable[..., Result]:
    """For a kernel that divides in its inner loop. A zero then gives infinity, and no error."""
    return cast(Callable[..., Result], njit(cache=True, nogil=True, error_model="numpy")(kernel))


def inlined(kernel: Callable[..., Result]) -> Callable[..., Result]:
    """For a small kernel in another's inner loop."""
    return cast(Callable[..., Result], njit(cache=True, inline="always")(kernel))

"""numba's decorators, typed, and with the machine code kept on disk so that each process need not compile it again."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Result = TypeVar("Result")


def compiled(kernel: Callable[..., Result]) -> Callable[..., Result]:
    return cast(Callable[..., Result], njit(cache=True, nogil=True)(kernel))


def inlined(kernel: Callable[..., Result]) -> Callable[..., Result]:
    """For a small kernel in another's inner loop."""
    return cast(Callable[..., Result], njit(cache=True, inline="always")(kernel))

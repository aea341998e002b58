"""How a step hands independent pieces of work to whoever runs them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class Spread(Protocol):
    """Like the built-in `map`, which is one: lazy and in order. On Dask, `work` and the pieces must pickle."""

    def __call__(self, work: Callable[[Piece], Result], pieces: Iterable[Piece], /) -> Iterator[Result]: ...

"""Searches over whole numbers: Box's Complex (Pinson 2003, section III.B) and a genetic one (Ramirez 2009, 4.3).

A search is a generator. It yields candidates and is sent their errors, so its caller owns the clock and the workers.
"""

from collections.abc import Callable, Generator, Sequence

import numpy as np

Genes = tuple[int, ...]
Search = Generator[list[Genes], list[float], None]

_REFLECTION, _RETREATS = 1.3, 3
_POPULATION, _ELITE = 10, 2


def complex_search(start: Genes, low: Genes, high: Genes, random: np.random.Generator) -> Search:
    """The worst point is reflected through the centre of the others, and retreats towards it while it stays worst.

    Points are real, and rounded to be tried. A complex that has shrunk to one candidate starts anew around it.
    """
    least, most, best = np.array(low) - 0.49, np.array(high) + 0.49, np.array(start, float)

    def whole(point: np.ndarray) -> Genes:
        return tuple(np.round(point).astype(int).tolist())

    while True:
        points = random.uniform(least, most, (len(start) + 2, len(start)))
        points = np.vstack([best, np.where(random.random(points.shape) < 0.5, best, points)])
        errors = np.array((yield [whole(point) for point in points]))
        for _ in range(8 * len(start)):
            worst = int(errors.argmax())
            centre = np.delete(points, worst, axis=0).mean(axis=0)
            point = np.clip(centre + _REFLECTION * (centre - points[worst]), least, most)
            for retreat in range(_RETREATS + 1):
                [error] = yield [whole(point)]
                if error < np.delete(errors, worst).max() or retreat == _RETREATS:
                    break
                # The last retreat is to the best point, since the centre itself may be bad.
                point = (point + (centre if retreat < _RETREATS - 1 else points[errors.argmin()])) / 2
            points[worst], errors[worst] = point, error
            if len({whole(point) for point in points}) == 1:
                break
        best = points[errors.argmin()]


def genetic_search(start: Genes, low: Genes, high: Genes, random: np.random.Generator) -> Search:
    """Tournaments, uniform crossover and mutation. The best of each generation live on."""

    def mutated(genes: np.ndarray, chance: float) -> Genes:
        drawn = random.integers(low, np.array(high) + 1)
        return tuple(np.where(random.random(len(genes)) < chance, drawn, genes).tolist())

    population = [start, *(mutated(np.array(start), 0.35) for _ in range(_POPULATION - 1))]
    while True:
        errors = yield population
        ranked = np.array(population)[np.argsort(errors, kind="stable")]
        population = [tuple(genes.tolist()) for genes in ranked[:_ELITE]]
        while len(population) < _POPULATION:
            mother, father = ranked[random.integers(_POPULATION, size=(2, 2)).min(axis=1)]
            population.append(mutated(np.where(random.random(len(start)) < 0.5, mother, father), 2 / len(start)))


def run_search(
    search: Search, errors_of: Callable[[Sequence[Genes]], Sequence[float]], most_rounds: int
) -> dict[Genes, float]:
    """Every candidate tried, with its error. `errors_of` ends the search by giving fewer errors than it was asked."""
    tried: dict[Genes, float] = {}
    wanted = next(search)
    for _ in range(most_rounds):
        new = [genes for genes in dict.fromkeys(wanted) if genes not in tried]
        tried |= zip(new, errors_of(new) if new else (), strict=False)
        if not tried.keys() >= set(new):
            break
        wanted = search.send([tried[genes] for genes in wanted])
    return tried

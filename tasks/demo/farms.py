"""The island's farms: where they stand, what the hills do to their wind, and what they produce."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from tasks.demo.atmosphere import SHEAR, Atmosphere, Floats

CUT_IN_MS, RATED_MS, CUT_OUT_MS = 3.0, 13.0, 26.0


@dataclass(frozen=True)
class IslandFarm:
    name: str
    capacity_mw: float
    latitude: float
    longitude: float
    hub_height_m: int
    # The terrain speeds up wind from this direction and the opposite one, by this share, and slows it across.
    exposed_deg: float
    speed_up: float
    has_anemometer: bool = True

    @property
    def stream(self) -> int:
        """What seeds this farm's own noise."""
        return zlib.crc32(self.name.encode()) + 2**32

    def wind_speed_ms(self, atmosphere: Atmosphere, hours: Floats) -> Floats:
        """At the hub: the open-sea wind over the terrain, an afternoon breeze and gusts."""
        wind = atmosphere.wind_100m(hours, self.latitude, self.longitude)
        direction = np.arctan2(-wind.real, -wind.imag)
        terrain = 1 + self.speed_up * np.cos(2 * (direction - np.radians(self.exposed_deg)))
        breeze = 0.6 * np.cos(2 * np.pi * (hours - 13) / 24)
        gusts = 1 + 0.08 * atmosphere.waves(hours, 0.4, 10, self.stream).real
        return np.asarray(np.abs(np.abs(wind) * terrain * (self.hub_height_m / 100) ** SHEAR + breeze) * gusts)

    def power_mw(self, speed_ms: Floats) -> Floats:
        share = np.clip((speed_ms - CUT_IN_MS) / (RATED_MS + 1 - CUT_IN_MS), 0, 1) ** 1.3
        running = np.clip((CUT_OUT_MS - speed_ms) / 2, 0, 1)
        return np.asarray(0.97 * self.capacity_mw * share**2 * (3 - 2 * share) * running)


_FARMS = (
    IslandFarm("ridge", 21.6, 35.94, 24.33, 80, exposed_deg=350, speed_up=0.22),
    IslandFarm("cape", 12.0, 36.03, 24.61, 90, exposed_deg=300, speed_up=0.10),
    IslandFarm("saddle", 9.2, 35.79, 24.16, 65, exposed_deg=20, speed_up=0.28, has_anemometer=False),
)


def island_farms(count: int) -> list[IslandFarm]:
    """The three named farms, then as many variations on them as are asked for."""
    farms = list(_FARMS[:count])
    for number in range(len(_FARMS), count):
        random = np.random.default_rng(number)
        farms.append(
            replace(
                _FARMS[number % len(_FARMS)],
                name=f"farm{number + 1:04d}",
                latitude=round(random.uniform(35.55, 36.2), 3),
                longitude=round(random.uniform(24.05, 24.7), 3),
                exposed_deg=random.uniform(0, 180),
            )
        )
    return farms

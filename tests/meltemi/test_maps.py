"""The layout of the map, against distances on the sphere."""

import numpy as np
import pytest

from meltemi.pages.blocks import Link
from meltemi.pages.maps import ASPECT, MapSite, lay_out


def map_of(positions, tones=()):
    tones = dict(tones)
    return lay_out(
        [
            MapSite(Link(f"farm{at}", f"/{at}"), north, east, 10, 2, tones.get(at, "ok"), "")
            for at, (north, east) in enumerate(positions)
        ],
        "",
    )


def great_circle_km(first, second):
    (a, b), (c, d) = np.radians([first, second])
    return 6371 * np.arccos(np.sin(a) * np.sin(c) + np.cos(a) * np.cos(c) * np.cos(d - b))


@pytest.mark.parametrize(
    ("west", "east"),
    [((35.8, 24.1), (36.0, 24.6)), ((-16.8, 179.7), (-16.5, -179.8)), ((60, 359.5), (60.2, 0.5)), ((70, 20), (70, 25))],
)
def test_the_scale_bar_measures_the_true_distance_with_east_to_the_right_and_north_up(west, east):
    drawn = map_of([west, east])
    a, b = drawn.marks
    length = np.hypot(b.x_percent - a.x_percent, (b.y_percent - a.y_percent) / ASPECT)
    bar_km = float(drawn.scale.text.split()[0])
    assert bar_km * length / drawn.scale.percent == pytest.approx(great_circle_km(west, east), rel=0.01)
    assert a.x_percent < b.x_percent and a.y_percent >= b.y_percent


def test_a_site_lies_on_the_lines_of_its_coordinates():
    drawn = map_of([(-17, 179), (-16, -179)])
    lines = {line.text: line.percent for line in (*drawn.meridians, *drawn.parallels)}
    places = [place for mark in drawn.marks for place in (mark.x_percent, mark.y_percent)]
    assert places == pytest.approx([lines[text] for text in ("179°E", "17°S", "179°W", "16°S")], abs=0.01)
    assert lines["180°"] == pytest.approx(50)


@pytest.mark.parametrize("seed", range(40))
def test_any_fleet_fits_the_map_and_has_coordinates(seed):
    random = np.random.default_rng(seed)
    middle, spread = random.uniform((-90, -180), (90, 360)), 10 ** random.uniform(-4, 2.5)
    positions = (middle + random.normal(0, spread, (random.choice([1, 2, 30]), 2))).clip((-90, -180), (90, 360))
    drawn = map_of(positions.tolist())
    assert all(10 < place < 90 for mark in drawn.marks for place in (mark.x_percent, mark.y_percent))
    assert drawn.meridians and drawn.parallels and 9 < drawn.scale.percent <= 25


def test_in_a_crowd_only_a_site_in_trouble_is_named_and_it_is_drawn_last():
    marks = map_of(np.random.default_rng(0).uniform(50, 55, (1000, 2)).tolist(), {7: "critical"}).marks
    assert [mark.name for mark in marks if mark.name] == [marks[-1].name] == ["farm7"]


def test_sites_at_one_position_stand_apart():
    a, b = map_of([(50, 8), (50, 8)]).marks
    assert np.hypot(*np.subtract(a.shift_px, b.shift_px)) > a.radius_px + b.radius_px

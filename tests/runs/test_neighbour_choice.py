import numpy as np
import pytest
from astropy.coordinates import angular_separation

from streaks.runs.planning.neighbours import choose_neighbours
from streaks.runs.records import Placement

DAY_S = 86164.0905


def place(time, ra=150.0, dec=20.0, **changes):
    """A frame 1 degree wide."""
    return Placement("camera", 1000, 1000, 10.0, time, ra, dec, 1e-3)._replace(**changes)


def test_the_nearest_in_time_come_first():
    frames = [place(time) for time in (50, 0, 20, 30, 1000)]
    assert choose_neighbours(frames, 2) == [(3, 2), (2, 3), (3, 1), (2, 0), (0, 3)]
    assert choose_neighbours(frames, 0) == [()] * 5
    assert choose_neighbours([], 3) == []


@pytest.mark.parametrize(
    ("changes", "joined"),
    [
        ({"ra": 150.2}, True),
        ({"rows": 1007, "exposure_s": 15.0, "scale_deg": None}, True),
        ({"dec": 20.4}, False),
        ({"camera": "other"}, False),
        ({"camera": ""}, False),
        ({"columns": 500}, False),
        ({"exposure_s": 100.0}, False),
        ({"ra": None, "dec": None}, False),
    ],
)
def test_what_counts_as_the_same_camera_and_field(changes, joined):
    assert choose_neighbours([place(0), place(10, **changes)], 3)[0] == ((1,) if joined else ())


def test_a_copy_of_an_exposure_is_not_its_neighbour():
    assert choose_neighbours([place(0), place(0), place(60)], 1)[:2] == [(2,), (2,)]


def test_a_mount_at_rest_keeps_its_field_but_the_same_stars_come_first():
    frames = [place(time, ra=150 + 360 * time / DAY_S) for time in (0, 600, 1200)]
    assert choose_neighbours(frames, 2) == [(1, 2), (0, 2), (1, 0)]
    assert choose_neighbours([*frames, place(9000)], 2)[0] == (3, 1)


def test_frames_without_time_or_pointing_go_by_their_order():
    frames = [place(time, None, None) for time in (500, None, None, None, 9000)]
    assert sorted(choose_neighbours(frames, 2)[2]) == [1, 3]


@pytest.mark.parametrize("centre", [(0, 0), (150, 20), (0, 89.2)])
def test_the_choice_is_that_of_a_full_comparison(centre):
    rng = np.random.default_rng(4)
    ra = (centre[0] + rng.uniform(-0.7, 0.7, 400) / np.cos(np.radians(centre[1]))) % 360
    dec, times = centre[1] + rng.uniform(-0.7, 0.7, 400), rng.uniform(0, 3e4, 400)
    chosen = choose_neighbours(map(place, times, ra, dec), 3)
    ra, dec = np.radians(ra), np.radians(dec)
    near = np.degrees(angular_separation(ra, dec, ra[:, None], dec[:, None])) <= 0.3
    gaps = np.where(near & ~np.eye(400, dtype=bool), abs(times - times[:, None]), np.inf)
    assert np.isfinite(np.sort(gaps)[:, 2]).all()
    assert chosen == [tuple(row) for row in np.argsort(gaps)[:, :3].tolist()]

import numpy as np
import pytest
from support.tracks import (
    Night,
    astrometric,
    clipped,
    field,
    overhead,
    seconds_after_start,
    streak,
)

from streaks.tracks import link, linking


def moving(origin, velocity, start_s, exposure_s=2.0, rng=None):
    ends = np.array(origin) + np.outer([start_s, start_s + exposure_s], velocity)
    if rng:
        ends += rng.normal(0, 0.1, (2, 2))
    return clipped(*ends)


def tracks(night):
    return link(*night.tables)["track"].filled(0).tolist()


@pytest.mark.parametrize("centre", [None, (150, 20), (0, 0), (40, 90)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_track_times_both_ends(centre, direction):
    night = Night()
    for start in (-10, -5, 0, 5):
        path = moving((1000, 1000), (30 * direction, 40 * direction), start)
        night.add([path], start, wcs=centre and field(centre, 2))
    table = link(*night.tables)
    first = int(direction < 0)
    assert table["track"].tolist() == [1] * 4
    assert table["first_end"].tolist() == [first] * 4
    assert [seconds_after_start(t) for t in table[f"time{first}"]] == [-10, -5, 0, 5]
    assert [seconds_after_start(t) for t in table[f"time{1 - first}"]] == [-8, -3, 2, 7]


@pytest.mark.parametrize("seed", range(4))
def test_a_low_pass_is_followed_across_fields(seed):
    record = overhead(1, np.random.default_rng(seed), lowest_deg=20)
    night = Night()
    for start in (-40, -20, 0, 20, 40):
        night.observe([record], start)
    table = link(*night.tables)
    assert table["track"].tolist() == [1] * 5
    truth = astrometric(record, [0.0])[0].dec.deg
    assert night.streak_rows[2][f"dec{table['first_end'][2]}"] == pytest.approx(truth, abs=1e-6)


def test_a_geostationary_object_that_stays_on_the_same_pixels_links_on_the_sky():
    record = overhead(1, np.random.default_rng(0), MEAN_MOTION=1.0027, INCLINATION=3.0)
    night = Night()
    for start in (0, 300, 900):
        night.observe([record], start, 20)
    assert tracks(night) == [1, 1, 1]


def test_streaks_that_leave_the_frame_join_but_only_inner_ends_get_times():
    night = Night()
    for start in (0, 3, 6):
        night.add([moving((900, -200), (20, 300), start)], start)
    table = link(*night.tables)
    assert table["track"].tolist() == [1, 1, 1]
    assert table["time0"].mask.tolist() == [True, False, False]
    assert table["time1"].mask.tolist() == [False, False, True]


def test_two_partial_streaks_are_no_evidence_of_a_direction():
    # Two objects of a train, both going up. One object going down would look the same.
    night = Night().add([clipped((1000, 1500), (1000, 2600))], 0)
    night.add([clipped((1000, -600), (1000, 500))], 3)
    assert tracks(night) == [0, 0]


def test_a_track_survives_missed_frames_in_any_order_of_rows():
    night = Night()
    for start in (20, 0, 10, 5, 15):
        seen = moving((100, 100), (30, 40), start) if start in (0, 15, 20) else None
        night.add([seen or streak(50 * start, 900, 50 * start + 5, 990)], start)
    assert tracks(night) == [1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    "second",
    [
        moving((100, 100), (30, 40), 0),  # has not moved: a defect
        moving((100, 100), (30, 40), 14),  # on the line, but too far along
        moving((140, 70), (30, 40), 10),  # beside the line
        moving((400 - 450, 500 - 600), (45, 60), 10),  # too fast
        streak(390, 515, 470, 565),  # at another angle
    ],
)
def test_what_does_not_continue_the_motion_is_not_linked(second):
    night = Night().add([moving((100, 100), (30, 40), 0)], 0).add([second], 10)
    table = link(*night.tables)
    assert all(table[name].mask.all() for name in ("track", "first_end", "time0", "time1"))


@pytest.mark.parametrize("change", [{"camera": "other"}, {"hdu": 2}, {"time_mid": None}])
def test_pixels_of_another_detector_or_of_no_time_are_not_linked(change):
    first, second = (moving((100, 100), (30, 40), start) for start in (0, 10))
    assert tracks(Night().add([first], 0).add([second], 10)) == [1, 1]
    assert tracks(Night().add([first], 0).add([second], 10, **change)) == [0, 0]


def test_times_in_whole_seconds_are_allowed_their_rounding():
    night = Night()
    for start in (0.0, 3.9, 7.1, 10.8):
        night.add([moving((100, 100), (30, 40), start)], int(start) - 0.25)
    assert tracks(night) == [1] * 4


def test_a_crowd_is_sorted_into_its_objects(monkeypatch):
    monkeypatch.setattr(linking, "_PAIRS_AT_ONCE", 1000)
    rng = np.random.default_rng(5)
    origins, velocities = rng.uniform(600, 1400, (40, 2)), rng.uniform(-20, 20, (40, 2))
    night = Night()
    for start in range(0, 25, 5):
        paths = [moving(*each, start, rng=rng) for each in zip(origins, velocities, strict=True)]
        strays = [moving(rng.uniform(200, 1800, 2), rng.uniform(-20, 20, 2), 0) for _ in range(10)]
        night.add(paths + strays, start)
    found = np.reshape(tracks(night), (5, 50))
    assert (found[:, :40] == found[0, :40]).all()
    assert sorted(found[0, :40]) == list(range(1, 41))
    assert not found[:, 40:].any()


def test_a_streak_without_its_frame_is_an_error():
    streaks, frames = Night().add([streak(1, 1, 50, 50)]).tables
    with pytest.raises(ValueError, match=r"no row for /data/frame000\.fits"):
        link(streaks, frames[:0])


@pytest.mark.parametrize(
    ("pointings", "targets", "is_linked"),
    [
        ([10.0, 10.5, 11.0], "AAA", True),
        ([10.0, 10.5], "AA", False),
        ([10.0, 10.5, 13.0], "AAA", False),
        ([10.0, 10.5, 11.0], "ABC", False),
    ],
)
def test_without_a_wcs_a_followed_object_needs_a_steady_mount(pointings, targets, is_linked):
    night = Night()
    for number, (ra, target) in enumerate(zip(pointings, targets, strict=True)):
        night.add(
            [streak(500, 300, 700, 301)], 120 * number, 8, pointing_deg=(ra, -6), target=target
        )
    assert link(*night.tables)["track"].tolist() == [1 if is_linked else None] * len(targets)

import numpy as np
import pytest
from support.series import followed, series

import streaks
from streaks.clutter.removal import remove_clutter
from streaks.frames.frame import Frame
from streaks.measure.points import find_points
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

DOTS = [(60.3, 70.6, 200), (180.5, 150.2, 14)]


def test_followed_objects_are_placed_and_weighed_among_hot_pixels_and_particles():
    scene, fluxes = followed(DOTS)
    scene.add_hot_pixels(40)
    scene.add_cosmic_rays(6)
    result = streaks.detect(scene.render())
    assert not result.streaks
    for point, (x, y, _), flux in zip(result.points, DOTS, fluxes, strict=True):
        assert (point.x, point.y) == pytest.approx((x, y), abs=4 * point.x_err)
        assert point.flux == pytest.approx(flux, abs=4 * point.flux_err + 0.1 * flux)
        assert (point.trail_length, point.trail_angle) == pytest.approx((39, 22.6), abs=2)


def test_a_dot_on_a_trail_is_found_and_the_overlap_of_two_trails_is_not():
    scene, _ = followed([(60, 70, 60)])
    scene.add_streak(42, 62.5, 78, 77.5, snr=80)
    scene.add_streak(120, 200, 156, 215, snr=150)
    scene.add_streak(153, 213.75, 189, 228.75, snr=150)
    (point,) = streaks.detect(scene.render()).points
    assert (point.x, point.y) == pytest.approx((60, 70), abs=0.3)
    assert "on_trail" in point.flags


def test_the_knots_of_uneven_trails_are_no_points():
    result = streaks.detect(followed([], knots=True)[0].render())
    assert "trailed_stars" in result.quality.flags
    assert not result.points


def test_round_stars_are_no_points():
    assert not streaks.detect(series(0)[0][0].render()).points


def test_dots_that_outnumber_the_trails_are_stars():
    scene = series(0)[0][0]
    for n in range(4):
        scene.add_streak(20 + 50 * n, 30 + 55 * n, 56 + 50 * n, 45 + 55 * n, snr=60)
    frame, config = Frame(scene.render()), streaks.Config()
    residual = remove_clutter(frame, config.clutter)
    trails = [
        Finding(
            Segment.between((t.x0, t.y0, t.x1, t.y1), 1.3), 60, 5, 4, Verdict(Reason.TRAILED_STAR)
        )
        for t in scene.truth
    ]
    assert not find_points(residual, trails, ["trailed_stars"], frame, config.search)


@pytest.mark.parametrize("seed", range(2))
def test_points_in_close_pairs_keep_their_own_light(seed):
    turns = np.radians(22.6 + np.array([15, -35]))
    firsts = np.array([[70.2, 70.4], [180.6, 170.1]])
    places = np.r_[firsts, firsts + 11 * np.c_[np.cos(turns), np.sin(turns)]]
    scene, fluxes = followed([(x, y, 200) for x, y in places], seed=seed)
    points = streaks.detect(scene.render()).points
    for (x, y), flux in zip(places, fluxes, strict=True):
        (point,) = (p for p in points if np.hypot(p.x - x, p.y - y) < 0.3)
        assert point.flux == pytest.approx(flux, rel=0.1)
        assert not point.flags


def test_a_point_that_a_trail_outshines_is_flagged():
    scene, (flux,) = followed([(60, 70, 200)])
    scene.add_streak(26, 62, 62, 77, snr=900)
    (point,) = (p for p in streaks.detect(scene.render()).points if abs(p.y - 70) < 1)
    assert "blended" in point.flags
    assert point.flux == pytest.approx(flux, rel=0.25)

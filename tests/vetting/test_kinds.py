"""The rate of each kind of streak and of clutter over seeds.

`benchmarks/vetting.py` measures the same on more seeds. The limits here are what those rates
rarely exceed in this many frames.
"""

import pytest
from support.kinds import KINDS, frame_of
from support.scoring import score

import streaks
from streaks import detection
from streaks.simulation import Scene

SEEDS = range(8)
# False reports in all of those frames. Some faint ripples, and a soft band that starts part of the
# way along a column, are as good as a streak.
STUBBORN = {"filaments": 5, "swell": 5, "herringbone": 5, "bad_columns": 8}


def most_false(name):
    return STUBBORN.get(name, 3)


@pytest.mark.parametrize("name", KINDS)
def test_streaks_are_found_whole_and_clutter_is_not_reported(name):
    true, found, false = score(name, SEEDS)
    assert found >= true * (0.6 if name in ("crowded", "faint_and_short") else 0.75)
    assert false <= most_false(name)


def test_without_the_rule_on_echoes_they_get_through(monkeypatch):
    monkeypatch.setattr(detection, "without_echoes", lambda findings: findings)
    assert score("crosstalk", SEEDS).false > most_false("crosstalk")


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("trailed_stars", "trailed_stars"),
        ("stars_about_the_pole", "trailed_stars"),
        ("spectrum", "spectrum"),
        ("slew", "slew"),
        ("x_trans", "bayer"),
    ],
)
def test_the_frame_is_flagged(name, flag):
    flags = [streaks.detect(frame_of(name, seed)[0]).quality.flags for seed in range(4)]
    assert sum(flag in some for some in flags) >= 3, flags


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("cosmic_rays", "cosmic_ray"),
        ("edge_on_galaxies", "galaxy"),
        ("stars_in_rows", "star_chain"),
    ],
)
def test_what_a_candidate_resembles_is_named_with_the_odds(name, reason):
    rejected = streaks.detect(frame_of(name, 0)[0]).rejected
    leads = [r.evidence for r in rejected if r.reason == reason and r.evidence is not None]
    assert len(leads) >= 2
    assert min(leads) > 0


def test_an_area_and_directions_filter_what_the_whole_frame_has_judged():
    image, _ = frame_of("trailed_stars", 0)
    search = {"area": [0.3, 0.3, 0.5, 0.5], "directions": [10, 80]}
    result = streaks.detect(image, config=streaks.Config.from_dict({"search": search}))
    assert "trailed_stars" in result.quality.flags
    assert not result.streaks


def test_the_angle_stays_within_a_half_turn():
    for seed in range(6):
        scene = Scene((200, 300), seed=seed)
        scene.add_streak(40, 100, 260, 100, peak=3)
        # On the very middle of a row, the judge thinks a bad line about as likely.
        lenient = streaks.Config.from_dict({"vetting": {"min_probability": 0.1}})
        (streak,) = streaks.detect(scene.render(), config=lenient).streaks
        assert 0 <= streak.angle <= 180

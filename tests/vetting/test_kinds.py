"""The rate of each kind of streak and of clutter over seeds, and that every rule earns its place.

`benchmarks/vetting.py` measures the same on more seeds. The limits here are what those rates
rarely exceed in this many frames.
"""

import pytest
from support.kinds import KINDS, frame_of
from support.scoring import score

import streaks
from streaks import detection
from streaks.simulation import Scene
from streaks.vetting import verdicts

SEEDS = range(8)
# False reports in all of those frames. Some faint filaments and ripples are as good as a streak.
STUBBORN = {"filaments": 14, "swell": 5, "herringbone": 5}
NEEDED_BY = {
    "too_short": "blobs",
    "bad_line": "bad_columns",
    "cosmic_ray": "cosmic_rays",
    "bleed": "bleeding_stars",
    "video_still": "contrail_in_a_video",
    "star_chain": "faint_stars",
    "spike": "spikes",
    "blend": "stars_in_rows",
    "galaxy": "edge_on_galaxies",
    "diffuse": "swell",
    "texture": "striations",
    "edge": "slanted_edge",
    "arc": "ghost_ring",
}


def most_false(name):
    return STUBBORN.get(name, 3)


@pytest.mark.parametrize("name", KINDS)
def test_streaks_are_found_whole_and_clutter_is_not_reported(name):
    true, found, false = score(name, SEEDS)
    assert found >= true * (0.6 if name in ("crowded", "faint_and_short") else 0.75)
    assert false <= most_false(name)


ALONE = [rival for rival in verdicts.RIVALS if rival is not verdicts.fixed_light]  # no neighbours


@pytest.mark.parametrize("rival", ALONE, ids=lambda rival: rival.__name__)
def test_without_any_one_rival_its_clutter_gets_through(rival, monkeypatch):
    monkeypatch.setattr(verdicts, "RIVALS", [other for other in verdicts.RIVALS if other != rival])
    if rival is verdicts.star_chain:  # a rule of the whole frame reads its evidence too
        monkeypatch.setattr(verdicts, "lead_over_stars", lambda c: -c.shortfall(1))
    name = NEEDED_BY[rival.__name__]
    assert score(name, SEEDS).false > most_false(name)


@pytest.mark.parametrize(
    ("rule", "name"), [("without_filaments", "filaments"), ("without_offshoots", "crosstalk")]
)
def test_without_a_rule_of_the_whole_frame_its_clutter_gets_through(rule, name, monkeypatch):
    monkeypatch.setattr(detection, rule, lambda findings, *_: findings)
    assert score(name, SEEDS).false > most_false(name)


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
    [("cosmic_rays", "cosmic_ray"), ("edge_on_galaxies", "galaxy"), ("stars_in_rows", "compact")],
)
def test_the_winning_rival_is_named_with_its_lead(name, reason):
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
        (streak,) = streaks.detect(scene.render()).streaks
        assert 0 <= streak.angle <= 180

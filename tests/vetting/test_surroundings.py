"""The rules that weigh a candidate against the frame's other candidates."""

import math

from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict
from streaks.vetting.surroundings import without_near_misses, without_offshoots, without_striations


def finding(snr, degrees=30.0, reason=None, lead=math.inf):
    segment = Segment(100, 100, math.radians(degrees), 80, 1.3)
    return Finding(segment, snr, 1.0, 3.0, reason and Verdict(reason), lead=lead)


def test_a_line_among_striations_must_outdo_them():
    faint = [finding(7.5, 30 + k, Reason.STAR_CHAIN) for k in (-2, -1, 0, 1, 2)]
    judged = without_striations([finding(12), finding(40), finding(12, 80), *faint], 6.5)
    assert [f.reason for f in judged[:3]] == [Reason.TEXTURE, None, None]


def test_near_misses_take_only_what_scraped_past():
    judged = without_near_misses([finding(7, lead=3), finding(9, lead=30)], surcharge=8)
    assert [f.verdict for f in judged] == [Verdict(Reason.TEXTURE, 2.5), None]


def test_a_first_verdict_stands():
    assert finding(9, reason=Reason.ARC).rejected(Verdict(Reason.WING)).reason == Reason.ARC


def piece(ends, snr, amplitude, reason=None):
    return Finding(Segment.between(ends, 1.5), snr, amplitude, 5.0, reason and Verdict(reason))


def test_the_rest_of_a_spike_is_turned_down_though_the_fit_points_past_it():
    spike = piece((0, 0, 100, 0), 80, 5, Reason.SPIKE)
    rest, crossing = piece((105, 1, 175, 11), 20, 1), piece((105, 1, 150, 60), 20, 1)
    judged = without_offshoots([spike, rest, crossing])
    assert [f.reason for f in judged[1:]] == [Reason.SPIKE, None]


def test_what_carries_on_from_a_flashing_streak_is_no_wing_of_it():
    bright = piece((0, 0, 300, 0), 2000, 100)
    onward, beside = piece((305, 0, 345, 0), 100, 12), piece((200, 7, 260, 7), 30, 3)
    judged = without_offshoots([bright, onward, beside])
    assert [f.reason for f in judged] == [None, None, Reason.WING]

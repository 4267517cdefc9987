"""The rules that weigh a candidate against the frame's other candidates."""

import math

from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict
from streaks.vetting.surroundings import without_near_misses, without_striations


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

"""One small test for each kind of clutter. A test's name is the reason given in rejected.ecsv."""

from collections.abc import Callable

from streaks.vetting.bright_stars import bleed, spike
from streaks.vetting.detector import bad_line, cosmic_ray
from streaks.vetting.evidence import Evidence
from streaks.vetting.reasons import Reason
from streaks.vetting.sources import compact, galaxy, patch, star_chain
from streaks.vetting.structure import arc, diffuse, edge, texture

# The cheap and the common come first.
TESTS: tuple[Callable[[Evidence], bool], ...] = (
    bad_line,
    cosmic_ray,
    bleed,
    compact,
    spike,
    star_chain,
    edge,
    patch,
    galaxy,
    arc,
    texture,
    diffuse,
)


def reason_to_reject(evidence: Evidence) -> Reason | None:
    return next((Reason(test.__name__) for test in TESTS if test(evidence)), None)

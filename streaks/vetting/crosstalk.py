"""Amplifiers read the same rows at once, and each echoes a very bright line of another."""

from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

_FAINTEST_SOURCE = 300.0  # times the noise: the echo of a fainter line is too faint to be found
_LEAST_RATIO = 300.0  # of a line to its echo, as amplifiers couple by under 0.3%
_ECHOED = (None, Reason.BLEED, Reason.SPIKE, Reason.BAD_LINE)


def without_echoes(findings: list[Finding]) -> list[Finding]:
    sources = [f for f in findings if f.reason in _ECHOED and f.amplitude > _FAINTEST_SOURCE]
    verdict = Verdict(Reason.CROSSTALK)
    return [f.rejected(verdict) if any(_is_echo(f, s) for s in sources) else f for f in findings]


def _is_echo(faint: Finding, bright: Finding) -> bool:
    """An echo is a shifted or a mirrored copy."""
    if bright.amplitude < _LEAST_RATIO * faint.amplitude:
        return False
    own, other = faint.segment, bright.segment
    slack = 2 * other.fwhm / own.length
    return min(own.turn_from(other.angle), own.turn_from(-other.angle)) < slack

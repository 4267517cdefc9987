"""What the user asked of a monitor. This module is light, so that --help can import it."""

from dataclasses import dataclass
from enum import StrEnum


class RuleName(StrEnum):
    SR = "sr"
    ADAPTIVE_SR = "adaptive-sr"
    SHIRYAEV = "shiryaev"
    MIXTURE_CUSUM = "mixture-cusum"
    GENERALIZED_CUSUM = "generalized-cusum"
    CUSUM = "cusum"
    SUM_CUSUM = "sum-cusum"
    SUM_GLR = "sum-glr"
    XIE_SIEGMUND = "xie-siegmund"
    CHAN = "chan"
    FMA = "fma"
    INVARIANT_FMA = "invariant-fma"


class Noise(StrEnum):
    AUTO = "auto"
    GAUSSIAN = "gaussian"
    POISSON = "poisson"
    CORRELATED = "correlated"


@dataclass(frozen=True)
class Options:
    """None, or an empty list, leaves the choice to the monitor."""

    rule: RuleName = RuleName.SR
    mean: tuple[float, ...] = ()
    sigma: tuple[float, ...] = ()
    baseline_rows: int | None = None
    ar_order: int = 0
    theta: tuple[float, ...] = ()
    signal_power: float = 0.0
    stream_odds: tuple[float, ...] = ()
    max_streams: int | None = None
    head_start: float = 0.0
    window: int | None = None
    threshold: float | None = None
    pfa: float = 0.01
    noise: Noise = Noise.AUTO

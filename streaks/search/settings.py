"""What the user may tell the search stage."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    false_alarms: float = 0.01  # expected in a frame of pure noise
    area: tuple[float, float, float, float] | None = None  # x0, y0, x1, y1 as shares of the frame
    directions: tuple[float, float] | None = None  # degrees from +x toward +y, lowest and highest
    window: tuple[int, int] | None = None  # L x K pixels: search with this one window only

    def box(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """The rows and columns of the search area: at least one of each."""
        x0, y0, x1, y1 = self.area or (0, 0, 1, 1)
        height, width = shape
        return (
            slice(math.floor(y0 * height), math.ceil(y1 * height)),
            slice(math.floor(x0 * width), math.ceil(x1 * width)),
        )

    def __post_init__(self) -> None:
        if not 1e-9 <= self.false_alarms <= 10:
            raise ValueError(f"false_alarms must be between 1e-9 and 10, not {self.false_alarms}")
        if self.area is not None:
            x0, y0, x1, y1 = self.area
            if not (0 <= x0 < x1 <= 1 and 0 <= y0 < y1 <= 1):
                raise ValueError(
                    f"area must be x0, y0, x1, y1 with 0 <= x0 < x1 <= 1 and 0 <= y0 < y1 <= 1, "
                    f"not {list(self.area)}"
                )
        if self.directions is not None and not 0 <= self.directions[1] - self.directions[0] <= 180:
            raise ValueError(
                f"directions must be a lowest and a highest angle at most 180 degrees apart, "
                f"not {list(self.directions)}"
            )
        if self.window is not None and not (self.window[0] >= 2 and self.window[1] >= 1):
            raise ValueError(
                f"window must be a length of 2 or more and a width of 1 or more pixels, "
                f"not {list(self.window)}"
            )

"""Why a pixel has weight zero: the bits of `Residual.flags`."""

NO_DATA = 1
DEFECT = 2
SPIKE = 4
CLAIMED = 8  # by a streak, or by a candidate that was turned down
BLENDED = 16  # where a star's fit took a bright streak's light with it
STREAK = 32  # claimed by a streak

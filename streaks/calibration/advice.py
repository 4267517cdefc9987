"""Why a frame has no WCS, and a next step that can work for a field of its width."""

from streaks.calibration import whole_sky
from streaks.calibration.matching import FEWEST_STARS
from streaks.frames.settings import FrameSettings

_SURE_WIDTH_DEG = 1.0  # A field this wide usually has enough of the bundled stars.
_OWN_WCS = "solve the frame with another program, and leave its .wcs file beside it"


def obstacle(
    settings: FrameSettings, has_pointing: bool, width_deg: float | None, n_stars: int
) -> str:
    """Why solving failed, and the next step. `width_deg` is None where the scale is unknown."""
    if n_stars < FEWEST_STARS:
        return (
            f"solving needs {FEWEST_STARS} stars, and the frame shows {n_stars}: "
            f"expose for longer, or {_OWN_WCS}"
        )
    lacks = ["pointing"] * (not has_pointing) + ["pixel scale"] * (width_deg is None)
    if settings.stars:
        cause = f"the stars match none in {settings.stars.name}"
    elif lacks and not settings.solve:
        cause = f"the header gives no {' or '.join(lacks)}"
    elif settings.gaia_query and not lacks:
        cause = "the stars match none of the Gaia archive's at the header's pointing and scale"
    elif width_deg is not None and width_deg < _SURE_WIDTH_DEG:
        cause = f"a field of {60 * width_deg:.0f} arcmin has too few of the bundled stars"
    elif settings.solve:
        cause = "the stars match none of the bundled ones"
    else:
        cause = "the stars match none at the header's pointing and scale"
    return f"{cause}: {next_step(settings, has_pointing, width_deg)}"


def next_step(settings: FrameSettings, has_pointing: bool, width_deg: float | None) -> str:
    """Advise a way of solving that has not been tried yet, and that suits the field."""
    if settings.stars:
        return f"check that {settings.stars.name} covers the field"
    may_be_wide = width_deg is None or width_deg >= whole_sky.NARROWEST_DEG
    if has_pointing and not settings.gaia_query:
        scale = " with [frames] solve_scale_arcsec" * (width_deg is None)
        deeper = f"--gaia{scale} to fetch fainter stars, or --stars FILE"
    elif has_pointing:
        deeper = "--stars FILE, or set [frames] solve_scale_arcsec"
    else:
        deeper = "--stars FILE with the stars of the field"
    if may_be_wide and not whole_sky.is_installed():
        return f"pass {deeper}, or {_OWN_WCS}, since {whole_sky.NOT_INSTALLED}"
    if may_be_wide and not settings.solve:
        return "pass --solve" + f", or for a field under 2 degrees {deeper}" * (width_deg is None)
    return f"pass {deeper}"

"""`streaks simulate`: write frames whose streaks are known."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli.terminal import fail, say
from streaks.common.text import counted


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", file_okay=False, help="Folder to write the frames to.")
    ],
    frames: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="Frames to write.")
    ] = 5,
    width: Annotated[
        int, typer.Option(metavar="N", min=32, max=11_000, help="Columns of a frame.")
    ] = 1024,
    height: Annotated[
        int, typer.Option(metavar="N", min=32, max=11_000, help="Rows of a frame.")
    ] = 1024,
    streaks: Annotated[
        int, typer.Option(metavar="N", min=0, max=1000, help="Streaks in each frame.")
    ] = 1,
    snr: Annotated[
        float,
        typer.Option(
            metavar="SNR", min=0.1, max=1_000_000, help="Matched-filter SNR of a whole streak."
        ),
    ] = 12.0,
    stars: Annotated[
        int, typer.Option(metavar="N", min=0, max=1_000_000, help="Stars in the field.")
    ] = 500,
    fwhm: Annotated[
        float, typer.Option(metavar="PIXELS", min=1, max=50, help="Width of the PSF, in pixels.")
    ] = 3.0,
    clutter: Annotated[
        bool,
        typer.Option(
            "--clutter",
            help="Add vignetting, galaxies, a saturated star with spikes, and sensor flaws.",
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed gives the same frames.")
    ] = 0,
    samples: Annotated[
        bool,
        typer.Option(
            "--samples", help="Write the three frames of fits_samples/, whatever the other options."
        ),
    ] = False,
) -> None:
    """Write simulated FITS frames with known streaks.

    Each file has a WCS, a time, and a table TRUTH that lists its streaks.

    \b
    Example:
      streaks simulate --out night --frames 20 --snr 9 --clutter
    """
    from streaks.simulation import presets
    from streaks.simulation.observation import is_simulated

    scenes = (
        presets.samples()
        if samples
        else presets.night(
            frames=frames,
            shape=(height, width),
            streaks=streaks,
            snr=snr,
            stars=stars,
            fwhm=fwhm,
            clutter=clutter,
            seed=seed,
        )
    )
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, scene, observation in scenes:
            if (out / name).exists() and not is_simulated(out / name):
                fail(f"{out / name} is not a simulated frame, and was kept: choose another --out")
            scene.write(out / name, observation)
            say(f"{out / name}: {counted(len(scene.truth), 'streak')}")
    except ValueError as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror or error}")

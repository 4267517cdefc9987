"""`streaks simulate`: write frames whose streaks are known."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", file_okay=False, help="Folder to write the frames to.")
    ],
    frames: Annotated[int, typer.Option(min=1, max=10_000, help="Frames to write.")] = 5,
    width: Annotated[int, typer.Option(min=32, max=11_000, help="Columns of a frame.")] = 1024,
    height: Annotated[int, typer.Option(min=32, max=11_000, help="Rows of a frame.")] = 1024,
    streaks: Annotated[int, typer.Option(min=0, max=1000, help="Streaks in each frame.")] = 1,
    snr: Annotated[
        float, typer.Option(min=0.1, max=1e6, help="Matched-filter SNR of a whole streak.")
    ] = 12.0,
    stars: Annotated[int, typer.Option(min=0, max=1_000_000, help="Stars in the field.")] = 500,
    fwhm: Annotated[float, typer.Option(min=1, max=50, help="Width of the PSF, in pixels.")] = 3.0,
    clutter: Annotated[
        bool,
        typer.Option(
            "--clutter",
            help="Add vignetting, galaxies, a saturated star with spikes, and sensor flaws.",
        ),
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same frames.")] = 0,
    samples: Annotated[
        bool,
        typer.Option(
            "--samples", help="Write the three frames of fits_samples/, whatever the other options."
        ),
    ] = False,
) -> None:
    """Write simulated FITS frames with known streaks.

    Each file has a WCS, a time, and a table TRUTH that lists its streaks.

    Example: streaks simulate --out night --frames 20 --snr 9 --clutter
    """
    from streaks.simulation import presets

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
            scene.write(out / name, observation)
            count = len(scene.truth)
            typer.echo(f"{name}: {count} streak{'' if count == 1 else 's'}")
    except ValueError as error:
        raise typer.BadParameter(str(error)) from error
    except OSError as error:
        raise typer.BadParameter(f"cannot write to {str(out)!r}: {error.strerror}") from error

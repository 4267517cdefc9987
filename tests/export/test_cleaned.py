import gzip
import io
import re

import numpy as np
import pytest
from astropy.io import fits
from support.frames import raw
from support.tracks import run

from streaks import detect
from streaks.export.cleaned import cleaned
from streaks.export.searched_files import Searched
from streaks.frames.reader import ImageFile
from streaks.simulation import Scene, flaring, flashing

SHAPE = (200, 260)
ENDS = (20, 40, 240, 150)
STAR = (130, 98)  # 3 px off the streak


def render(seed=0, peak=20, has_streak=True, **options):
    scene = Scene(SHAPE, seed=seed, moffat_beta=3, gain=10)
    scene.add_stars(30, peak=(2, 300), seed=0)
    scene.add_star(*STAR, peak=60)
    if has_streak:
        scene.add_streak(*ENDS, peak=peak, **options)
    return scene.render()


def clean(path, as_nan=False):
    """The path of the copy, and the result for the original."""
    result = detect(path)
    assert result.streaks
    searched = Searched(result.streaks, result.quality.noise, None, "bayer" in result.quality.flags)
    copy = path.with_name(f"clean-{path.name}")
    copy.write_bytes(cleaned(path, {(result.frame.info.hdu, 0): searched}, as_nan=as_nan))
    return copy, result


def pixels_of(path):
    with ImageFile(path) as file:
        return file.read().pixels.astype(float)


@pytest.mark.parametrize(
    "streak",
    [
        {"peak": 1.5},
        {"peak": 20, "bow": 4},
        {"peak": 1000},
        {"peak": 50, "light_curve": flashing(30, floor=0.2)},
        {"peak": 20, "light_curve": flaring(60, width=10)},
    ],
    ids=["faint", "bowed", "bright", "flashing", "flaring"],
)
def test_a_search_of_the_copy_finds_nothing(tmp_path, streak):
    fits.writeto(tmp_path / "a.fits", render(**streak))
    assert detect(clean(tmp_path / "a.fits")[0]).streaks == []


def test_sky_and_noise_match_and_a_star_stays(tmp_path):
    fits.writeto(tmp_path / "a.fits", render())
    copy, result = clean(tmp_path / "a.fits")
    after, without = pixels_of(copy), render(1, has_streak=False)
    is_sky = result.mask() & (without < 1040)
    assert np.median(after[is_sky]) == pytest.approx(np.median(without[is_sky]), abs=2)
    assert after[is_sky].std() == pytest.approx(without[is_sky].std(), rel=0.1)
    star = np.s_[STAR[1] - 3 : STAR[1] + 4, STAR[0] - 3 : STAR[0] + 4]
    assert (after[star] - 1000).sum() == pytest.approx((without[star] - 1000).sum(), rel=0.1)


def write_kind(kind, path):
    image, cards = render(), fits.Header({"OBJECT": "M 1", "EXPTIME": 5.0})
    whole = image.round().astype(np.uint16)
    if kind == "tiled floats":
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(image, cards)]
    elif kind == "tiled integers":
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(whole, cards)]
    elif kind == "with errors":
        errors = fits.ImageHDU(np.full(SHAPE, 10, np.float32), name="ERR")
        hdus = [fits.PrimaryHDU(), fits.ImageHDU(image, cards, name="SCI"), errors]
    else:
        colours = [render(seed) * gain for seed, gain in enumerate((0.5, 1, 0.3))]
        data = {
            "colour": np.array(colours, np.uint16),
            "interleaved": np.dstack(colours).astype(np.float32),
            "bayer": (image * np.tile([[0.5, 1], [1, 0.3]], (100, 130))).astype(np.uint16),
            "scaled": image,
        }
        hdus = [fits.PrimaryHDU(data.get(kind, whole), cards)]
        if kind == "scaled":
            hdus[0].scale("int16", bscale=0.25, bzero=2000)
    content = io.BytesIO()
    fits.HDUList(hdus).writeto(content, checksum=kind == "checksum")
    path.write_bytes((gzip.compress if kind == "gzip" else bytes)(content.getvalue()))
    return path


@pytest.mark.parametrize(
    "kind",
    [
        *("colour", "interleaved", "bayer", "scaled", "checksum", "gzip", "with errors"),
        *("tiled floats", "tiled integers"),
    ],
)
def test_type_header_and_other_pixels_stay(tmp_path, kind):
    source = write_kind(kind, tmp_path / "a.fits")
    copy, result = clean(source)
    mask, before = result.mask(), pixels_of(source)
    assert np.array_equal(pixels_of(copy)[~mask], before[~mask])
    assert detect(copy).streaks == []
    assert copy.read_bytes()[:2] == source.read_bytes()[:2]
    with fits.open(source) as old, fits.open(copy, checksum=True) as new:
        for was, now in zip(old, new, strict=True):
            cards = (dict(hdu.header, HISTORY=0, CHECKSUM=0, DATASUM=0) for hdu in (was, now))
            assert (type(was), next(cards)) == (type(now), next(cards))
        assert "1 streak filled" in str(new[result.frame.info.hdu].header["HISTORY"])
    if kind == "bayer":
        red = pixels_of(copy)[::2, ::2][mask[::2, ::2]]
        assert np.median(red) == pytest.approx(500, abs=3)

    blanked = pixels_of(clean(source, as_nan=True)[0])
    assert np.array_equal(blanked, np.where(mask, np.nan, before), equal_nan=True)


def test_illegal_cards_are_kept_as_they_are(tmp_path):
    card = "DATE-OBS= 2021-07-29T20:06:10 / without quotes"
    (tmp_path / "a.fits").write_bytes(raw(render().astype(">f4").tobytes(), card, shape=SHAPE))
    assert card.encode() in clean(tmp_path / "a.fits")[0].read_bytes()


def test_the_command_and_the_recipe_for_stacking(tmp_path, repository, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (night := tmp_path / "night").mkdir()
    for number in range(3):
        fits.writeto(night / f"{number}.fits", render(number, has_streak=number == 1))
    run("detect", night, "--out", "results", "--workers", 1, "--no-report")
    assert run("export", "results", "--format", "cleaned", "--fill", "nan").exit_code == 0
    out = tmp_path / "results/export/cleaned"
    assert (out / "with-streaks.txt").read_text() == f"{night / '1.fits'}\n"
    assert (out / "without-streaks.txt").read_text().count("\n") == 2
    assert (out / "0.fits").read_bytes() == (night / "0.fits").read_bytes()

    page = (repository / "docs/masks.md").read_text()
    exec(re.search(r"### Stacking.*?```py\n(.*?)```", page, re.DOTALL)[1], {})
    stack = fits.getdata("stack.fits", memmap=False)
    assert (np.isfinite(stack).all(), detect(stack).streaks) == (True, [])

    assert run("export", "results", "--format", "cleaned", "--file", "1.*").exit_code == 0
    assert [path.name for path in out.glob("*.fits")] == ["1.fits"]
    before = (night / "1.fits").read_bytes()
    (other := tmp_path / "other").mkdir()
    (other / "1.fits").write_text("another night's frame")
    for folder in night, other:
        assert run("export", "results", "--format", "cleaned", "--out", folder).exit_code == 1
    assert (night / "1.fits").read_bytes() == before
    assert (other / "1.fits").read_text() == "another night's frame"

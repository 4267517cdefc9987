import bz2
import gzip
import os
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from support.frames import SHAPE, image, raw, read_frame, sky, write

from streaks.frames.discovery import find_files
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageFile, list_images
from streaks.frames.settings import FrameSettings

COUNTS = np.arange(SHAPE[0] * SHAPE[1]).reshape(SHAPE)


def test_folders_give_fits_files_of_every_spelling(tmp_path):
    wanted = ["a.FIT", "b.fts.GZ", "c.Fits.fz", "d.bz2", "sub [1]/é f.fits", "z.fz"]
    for name in [*wanted, "notes.txt", "run.log.gz", "a.wcs", "._a.fits", ".trash/x.fits"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub [1]" / "loop").symlink_to(tmp_path)
    (tmp_path / "same.fits").symlink_to(tmp_path / "a.FIT")
    found = find_files([tmp_path, tmp_path / "z.fz", tmp_path / "notes.txt"])
    assert found == [tmp_path / name for name in [*wanted, "notes.txt"]]
    with pytest.raises(FileNotFoundError, match="absent"):
        find_files([tmp_path / "absent"])


@pytest.mark.parametrize(
    ("data", "kept_as"),
    [
        ((COUNTS % 256).astype("u1"), "u2"),
        ((COUNTS % 256 - 128).astype("i1"), "f4"),
        (COUNTS.astype("i2"), "u2"),
        ((COUNTS - 9).astype("i2"), "f4"),
        ((COUNTS * 21).astype("u2"), "u2"),
        ((COUNTS * 100).astype("i4"), "f4"),
        ((COUNTS + 2**31).astype("u4"), "f8"),
        (COUNTS + 2**40, "f8"),
        (COUNTS.astype("u8"), "u2"),
        (sky() * np.float32(1e-23), "f4"),
        (sky().astype("f8") * 1e-200, "f8"),
    ],
)
def test_every_type_is_read_exactly(tmp_path, data, kept_as):
    pixels = read_frame(write(tmp_path / "a.fits", data.copy())).pixels
    assert pixels.dtype == np.dtype(kept_as)
    assert np.array_equal(pixels, data)


@pytest.mark.parametrize(("scale", "zero"), [(0.5, 100), (1e-20, 0), (1e-3, 1e6), (1, 32768)])
def test_scaling_and_blank(tmp_path, scale, zero):
    cards = f"BSCALE  = {scale}", f"BZERO   = {zero}", "BLANK   = 7"
    path = tmp_path / "a.fits"
    path.write_bytes(raw(COUNTS.astype(">i2"), *cards, bitpix=16))
    steps = (read_frame(path).pixels.astype(float) - zero) / scale
    np.testing.assert_allclose(steps, np.where(COUNTS == 7, np.nan, COUNTS), atol=0.01)


def test_infinities_are_missing_data(tmp_path):
    data = sky()
    data[0, :3] = np.inf, -np.inf, np.nan
    assert np.isnan(read_frame(write(tmp_path / "a.fits", data)).pixels).sum() == 3


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_packing_is_told_by_content(tmp_path, pack):
    path = write(tmp_path / "a.fits", extensions=[image("A", sky(1)), image("B", sky(2))])
    path.write_bytes(pack(path.read_bytes()))
    assert [entry.info.hdu for entry in list_images(path)] == [1, 2]
    with ImageFile(path) as file:
        assert np.array_equal(file.read(2).pixels, sky(2))
        assert np.array_equal(file.read(1).pixels, sky(1))


@pytest.mark.parametrize("codec", ["RICE_1", "GZIP_2", "HCOMPRESS_1"])
@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_tiles_agree_with_astropy(tmp_path, codec, dtype):
    data = sky(shape=(2, *SHAPE)).astype(dtype)
    if dtype == "f4" and codec != "HCOMPRESS_1":
        data[1, 3, 4] = np.nan
    tiled = fits.CompImageHDU(data, compression_type=codec, quantize_method=1)
    path = write(tmp_path / "a.fz", extensions=[tiled])
    np.testing.assert_array_equal(read_frame(path, 1, 1).pixels, fits.getdata(path)[1])


def test_cubes_go_plane_by_plane_and_colours_are_summed(tmp_path):
    cube = sky(shape=(2, 2, *SHAPE))
    path = write(tmp_path / "cube.fits", cube)
    assert [(e.info.plane, e.shape) for e in list_images(path)] == [(p, SHAPE) for p in range(4)]
    assert np.array_equal(read_frame(path, 0, 2).pixels, cube[1, 0])

    colours = (sky(shape=(3, *SHAPE)) * 40).astype("u2")
    for stored in colours, np.moveaxis(colours, 0, 2):
        path = write(tmp_path / "rgb.fits", stored.copy())
        assert [entry.shape for entry in list_images(path)] == [SHAPE]
        assert np.array_equal(read_frame(path).pixels, colours.sum(0))
    assert len(list_images(write(tmp_path / "t.fits", colours, {"CTYPE3": "TIME"}))) == 3


def test_malformed_cards_are_read_or_passed_over(tmp_path):
    cards = [
        "DATE-OBS= 2021-07-29T20:06:55.5 / no quotes",
        "        EXPTIME = 99 in a remark",
        "exptime = 8,5",
        "INSTRUME= 'Caméra \x1b[2J",
        "FILTER  ='O'III' / a quote inside",
        "CRVAL1  = NaN",
        "\0\0 = = '",
    ]
    path = tmp_path / "a.fits"
    path.write_bytes(raw(sky().astype(">f4"), *cards) + b"trailing rubbish")
    frame = read_frame(path)
    assert np.array_equal(frame.pixels, sky())
    assert frame.info.time_mid.isot == "2021-07-29T20:06:59.750"
    assert (frame.info.camera, frame.info.filter) == ("Caméra  [2J", "O'III")


WHOLE = raw(sky().astype(">f4"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>" * 900, "not a FITS file"),
        (gzip.compress(b""), "not a FITS file"),
        (WHOLE[:1000], "truncated in the header"),
        (WHOLE[:5000], "truncated: HDU 0 has 2120 of its 12288 bytes"),
        (gzip.compress(WHOLE)[:4000], "truncated"),
        (bz2.compress(WHOLE)[:4000], "truncated"),
        (gzip.compress(WHOLE)[:30] + bytes(9000), "corrupt|not a FITS file"),
        (raw(bitpix=12), "BITPIX"),
        (raw(shape=(-5, 5)), "NAXIS2"),
        (raw(shape=()), "no image"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "broken.fits"
    path.write_bytes(content)
    with pytest.raises(FrameError, match=rf"broken\.fits: .*({cause})"):
        read_frame(path)


def test_a_failed_checksum_of_gzip_is_not_overlooked(tmp_path):
    packed = bytearray(gzip.compress(WHOLE, compresslevel=0))
    packed[6000] ^= 1
    (tmp_path / "a.gz").write_bytes(packed)
    with pytest.raises(FrameError, match="corrupt"):
        read_frame(tmp_path / "a.gz")


def test_what_is_no_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.fits")
    with pytest.raises(FrameError, match="not a regular file"):
        list_images(tmp_path / "pipe.fits")
    with pytest.raises(FrameError, match="No such file"):
        list_images(tmp_path / "absent.fits")


def test_missing_padding_loses_nothing(tmp_path):
    (tmp_path / "a.fits").write_bytes(WHOLE[: 2880 + sky().nbytes])
    assert np.array_equal(read_frame(tmp_path / "a.fits").pixels, sky())


@pytest.mark.parametrize("lost", [5000, 16000])
def test_the_images_before_a_cut_are_kept(tmp_path, lost):
    path = write(tmp_path / "a.fits", extensions=[image("A", sky(1)), image("B", sky(2))])
    path.write_bytes(path.read_bytes()[:-lost])
    assert [(e.info.hdu, bool(e.damage)) for e in list_images(path)] == [(1, False), (2, True)]
    assert np.array_equal(read_frame(path, 1).pixels, sky(1))
    with pytest.raises(FrameError, match="truncated"):
        read_frame(path, 2)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("shape", [(30_000, 30_000), (10**6, 1000, 1000)])
def test_an_oversized_claim_is_refused_before_any_allocation(tmp_path, pack, shape):
    path = tmp_path / "huge.fits"
    path.write_bytes(pack(raw(bytes(4_000_000), shape=shape)))
    tracemalloc.start()
    with pytest.raises(FrameError, match="over the limit of 500 megapixels"):
        read_frame(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_the_limit_is_adjustable_and_counts_tiles_and_planes(tmp_path):
    small = FrameSettings(max_megapixels=0.004)
    cube = sky(shape=(2, *SHAPE))
    assert len(list_images(write(tmp_path / "a.fits", cube), small)) == 2
    with pytest.raises(FrameError, match="64 x 48 x 2 pixels is over"):
        list_images(write(tmp_path / "a.fz", extensions=[fits.CompImageHDU(cube)]), small)


def test_reading_makes_no_second_copy(tmp_path):
    data = sky(shape=(1000, 1000)).astype("u2")
    path = write(tmp_path / "a.fits", data)
    tracemalloc.start()
    read_frame(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * data.nbytes


@pytest.mark.parametrize(
    ("cards", "reason"),
    [
        ({"IMAGETYP": "Dark Frame"}, "dark frame (IMAGETYP = 'Dark Frame')"),
        ({"IMAGETYP": "zero"}, "bias"),
        ({"IMAGETYP": "MasterBias"}, "bias"),
        ({"OBSTYPE": "SKYFLAT"}, "flat"),
        ({"FRAME": "Flat Field"}, "flat"),
        ({"HIERARCH ESO DPR TYPE": "FLAT,SKY"}, "flat"),
        ({"PICTTYPE": 3}, "dark"),
        ({"PRODTYPE": "wtmap"}, "weight"),
        ({"IMAGETYP": "Light Frame", "OBJECT": "dark nebula"}, ""),
        ({"IMAGETYP": "light, dark subtracted"}, ""),
        ({"OBSTYPE": "offset star"}, ""),
    ],
)
def test_calibration_frames_say_why_they_are_skipped(tmp_path, cards, reason):
    path = write(tmp_path / "a.fits", sky(), cards)
    (entry,) = list_images(path)
    assert entry.skip_reason.startswith(reason)
    assert bool(entry.skip_reason) == bool(reason)
    assert read_frame(path).pixels.shape == SHAPE


def test_a_file_of_tables_is_to_be_skipped(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1.0])])
    (entry,) = list_images(write(tmp_path / "a.fits", extensions=[table]))
    assert entry.skip_reason == "holds no image"

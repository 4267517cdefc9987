import io
import struct
import sys
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from PIL.ExifTags import GPS, Base
from support import pictures
from support.frames import read_frame
from xisf import XISF

from streaks.frames.frame import FrameError
from streaks.frames.pictures.formats import copy_suffix
from streaks.frames.reader import ImageFile, list_images
from streaks.frames.settings import FrameSettings
from streaks.runs.arrivals import Arrivals
from streaks.runs.inputs import gather

RGBA = np.random.default_rng(0).normal(1000, 90, (40, 52, 4)).astype(np.uint16)
RGB, GREY = RGBA[..., :3], RGBA[..., 0]
BYTES, FLOATS = (RGB // 8).astype(np.uint8), RGB / np.float32(65535)


def tiff(values, **options):
    return lambda path: tifffile.imwrite(path, values, **options)


def pillow(values, **options):
    return lambda path: Image.fromarray(values).save(path, **options)


def written(content):
    return lambda path: path.write_bytes(content)


def xisf(values, **options):
    return lambda path: XISF.write(str(path), np.atleast_3d(values), **options)


INTERLEAVED = 'geometry="52:40:3" sampleFormat="UInt16" pixelStorage="Normal" byteOrder="big"'
PALETTE = Image.fromarray(BYTES).quantize(64)
LZW_FLOATS = {"compression": "tiff_lzw", "tiffinfo": {317: 3}}
KINDS = {
    "grey.tif": (GREY, tiff(GREY)),
    "big-endian.tif": (RGB, tiff(RGB, byteorder=">", compression="zlib", predictor=True)),
    "planar.tif": (FLOATS, tiff(np.moveaxis(FLOATS, 2, 0), photometric="rgb", planarconfig=2)),
    "tiled.TIFF": (RGB, tiff(RGBA, tile=(16, 16), compression="zlib", bigtiff=True)),
    "inverted.tif": (GREY, tiff(~GREY, photometric="miniswhite")),
    "lzw.tif": (RGB, lambda path: pictures.lzw_rgb16(path, RGB)),
    "lzw-floats.tif": (FLOATS[..., 0], pillow(FLOATS[..., 0], **LZW_FLOATS)),
    "packbits.tif": (BYTES, pillow(BYTES, compression="packbits")),
    "grey.png": (GREY, pillow(GREY)),
    "bytes.png": (BYTES, pillow(BYTES)),
    "palette.png": (np.asarray(PALETTE.convert("RGB")), PALETTE.save),
    "colour.png": (RGB, written(pictures.png16(RGB))),
    "alpha.png": (RGB, written(pictures.png16(RGBA))),
    "grey-alpha.png": (GREY, written(pictures.png16(RGBA[..., :2]))),
    "png-named.jpg": (GREY, pillow(GREY, format="PNG")),
    "grey.xisf": (GREY, xisf(GREY)),
    **{
        f"{codec}.xisf": (FLOATS, xisf(FLOATS, codec=codec, shuffle=True))
        for codec in ("zlib", "lz4hc", "zstd")
    },
    "interleaved.xisf": (RGB, written(pictures.xisf(RGB.astype(">u2").tobytes(), INTERLEAVED))),
    "grey.ser": (GREY, written(pictures.ser(GREY[None]))),
    "wrong-flag.ser": (GREY, written(pictures.ser(GREY[None], flag=1))),
    "big-endian.ser": (GREY, written(pictures.ser(GREY[None], order=">"))),
    "bgr.ser": (BYTES, written(pictures.ser(BYTES[None, ..., ::-1], colour=101))),
    "mosaic.dng": (GREY, lambda path: pictures.dng(path, GREY)),
}


def colours_first(values):
    return np.moveaxis(values, 2, 0) if values.ndim == 3 else values


def copy_of(path, values):
    with ImageFile(path) as file:
        copy = path.with_name(f"copy{copy_suffix(path) or path.suffix}")
        copy.write_bytes(b"".join(file.picture.rewritten(lambda *_: values, {(0, 0)}, "a note")))
    return copy


@pytest.mark.parametrize("name", KINDS)
def test_every_bit_is_read_and_a_copy_holds_new_values(tmp_path, name):
    values, write = KINDS[name]
    write(path := tmp_path / name)
    values = colours_first(values)
    with ImageFile(path) as file:
        assert file.stored(0).dtype == values.dtype
        assert np.array_equal(file.stored(0), values)
    assert np.allclose(read_frame(path).pixels, values.reshape(-1, 40, 52).sum(axis=0))

    new = values[..., ::-1].copy()
    copy = copy_of(path, new)
    if copy.suffix == ".fits":
        assert np.array_equal(fits.getdata(copy, memmap=False), new)
        return
    with ImageFile(copy) as file:
        assert np.array_equal(file.stored(0), new)
    if "tif" in name.lower() and name != "inverted.tif":  # by another's reader
        theirs = tifffile.imread(copy)
        assert np.array_equal(
            theirs if "planar" in name else colours_first(theirs)[: len(new)], new
        )


@pytest.mark.parametrize(
    "name", ["grey.tif", "lzw.tif", "colour.png", "zlib.xisf", "grey.ser", "mosaic.dng"]
)
def test_a_cut_file_and_a_large_one_are_refused_by_name(tmp_path, name):
    KINDS[name][1](path := tmp_path / name)
    with pytest.raises(FrameError, match=f"{name}.*over the limit"):
        list_images(path, FrameSettings(max_megapixels=0.001))
    whole = path.read_bytes()
    for size in 20, len(whole) * 2 // 3:
        path.write_bytes(whole[:size])
        with pytest.raises(FrameError, match=f"{name}.*(truncated|corrupt|not a raw)"):
            read_frame(path)


@pytest.mark.parametrize(("mode", "named"), [("P", "palette"), ("CMYK", "CMYK"), ("LAB", "Lab")])
def test_a_tiff_whose_samples_are_not_light_is_refused(tmp_path, mode, named):
    Image.new(mode, (52, 40)).save(tmp_path / "a.tif")
    with pytest.raises(FrameError, match=f"a.tif.*{named}.*grey or RGB"):
        read_frame(tmp_path / "a.tif")


def test_an_xisf_without_a_namespace_is_read_with_its_colour_filters(tmp_path):
    attributes = 'geometry="52:40:1" sampleFormat="UInt16"'
    content = pictures.xisf(GREY.tobytes(), attributes, '<ColorFilterArray pattern="RGGB"/>')
    (path := tmp_path / "a.xisf").write_bytes(content.replace(b"xmlns", b"other"))
    with ImageFile(path) as file:
        assert np.array_equal(file.stored(0), GREY)
        assert file.images[0].header.text("BAYERPAT") == "RGGB"


def test_the_copy_of_a_jpeg_keeps_its_caption(tmp_path):
    (tags := Image.Exif())[Base.ImageDescription] = "M 31"
    Image.fromarray(BYTES).save(path := tmp_path / "a.jpg", exif=tags)
    with ImageFile(path) as file, Image.open(copy_of(path, file.stored(0))) as copy:
        assert copy.getexif()[Base.ImageDescription] == "M 31"


def test_a_stream_is_not_unpacked_past_its_stated_size(tmp_path):
    attributes = 'geometry="52:40:1" sampleFormat="UInt8" compression="zlib:2080"'
    (path := tmp_path / "a.xisf").write_bytes(
        pictures.xisf(zlib.compress(bytes(10**7)), attributes)
    )
    read_frame(path)
    tracemalloc.start()
    read_frame(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_exif_gives_time_site_and_scale_and_stays_in_a_copy(tmp_path, name):
    Image.fromarray(BYTES).save(path := tmp_path / name, exif=pictures.exif().tobytes())
    frame = read_frame(path)
    assert frame.pixels.shape == GREY.shape  # as stored, whatever the orientation says
    with ImageFile(path) as file:
        copy = read_frame(copy_of(path, file.stored(0)))
    assert np.array_equal(copy.pixels, frame.pixels)
    for info in frame.info, copy.info:
        assert (info.time_mid.isot, info.exposure_s) == ("2026-03-01T21:30:05.250", 10)
        assert (info.site.latitude_deg, info.site.longitude_deg) == (-30.25, -70.75)
        assert (info.site.elevation_m, info.camera) == (2200, "Canon EOS R6")
        assert info.scale_deg == pytest.approx(np.degrees(0.005 / 50))


@pytest.mark.parametrize(("fix", "is_timed"), [(None, False), (29.9, True), (23.0, False)])
def test_an_exif_time_needs_a_zone_or_a_fresh_fix(tmp_path, fix, is_timed):
    gps = fix and {GPS.GPSDateStamp: "2026:03:01", GPS.GPSTimeStamp: (21.0, fix, 0.0)}
    Image.fromarray(BYTES).save(path := tmp_path / "a.jpg", exif=pictures.exif(None, gps))
    info = read_frame(path).info
    if not is_timed:
        assert info.time_mid is None
        assert ["no zone" in note for note in info.warnings] == [True]
        told = FrameSettings(time_key="DATE-LOC", clock_offset_s=-7200)
        info = list_images(path, told)[0].info
    assert info.time_mid.isot == "2026-03-01T21:30:05.250"


def test_xisf_keywords_come_before_properties_and_stay_in_a_copy(tmp_path):
    properties = {
        "Observation:Time:Start": "2026-03-01T23:30:00+02:00",
        "Instrument:ExposureTime": 99,
        "Instrument:Telescope:FocalLength": 0.5,
        "Instrument:Sensor:XPixelSize": 5,
        "Observation:Location:Latitude": 40,
        "Observation:Location:Longitude": -3,
    }
    children = "".join(
        f'<Property id="{k}" type="String" value="{v}"/>' for k, v in properties.items()
    )
    children += (
        """<FITSKeyword name="EXPTIME" value="10."/><FITSKeyword name="OBJECT" value="'M 1/é'"/>"""
    )
    children += '<ICCProfile location="attachment:4100:6"/>'
    data = RGB.astype(">u2").tobytes()
    content = pictures.xisf(data, INTERLEAVED + ' checksum="sha-1:00"', children)
    (path := tmp_path / "a.xisf").write_bytes(content)
    copy = copy_of(path, colours_first(RGB) + 1)
    for info in read_frame(path).info, read_frame(copy).info:
        assert (info.time_mid.isot, info.target) == ("2026-03-01T21:30:05.000", "M 1/é")
        assert (info.site.longitude_deg, info.scale_deg) == (-3, pytest.approx(np.degrees(1e-5)))
    content = copy.read_bytes()
    start = int(content.partition(b'ICCProfile location="attachment:')[2].split(b":")[0])
    assert content[start : start + 6] == data[4:10]
    assert b'"sha-1:00"' not in content


def test_each_frame_of_a_video_has_its_stamp(tmp_path):
    frames, path = np.moveaxis(RGBA, 2, 0), tmp_path / "a.ser"
    path.write_bytes(pictures.ser(frames))
    infos = [entry.info for entry in list_images(path)]
    assert [(i.plane, i.time_mid.isot[-6:]) for i in infos[::3]] == [(0, "01.000"), (3, "07.000")]
    assert "no exposure time" in infos[0].warnings[-1]
    with ImageFile(path) as file:
        content = b"".join(file.picture.rewritten(file.stored, set(), "a note"))
    with fits.open(io.BytesIO(content)) as hdus:
        assert np.array_equal([hdu.data for hdu in hdus], frames)
        assert hdus[3].header["DATE-OBS"] == "2026-03-01T21:30:06.000000"

    path.write_bytes(pictures.ser(frames, telescope=b"fps=0.50gain=300exp=500.00"))
    assert list_images(path)[1].info.time_mid.isot[-6:] == "02.250"
    path.write_bytes(pictures.ser(frames, stamped=False))
    assert [entry.info.time_mid for entry in list_images(path)] == [None] * 4
    unfinished = bytearray(pictures.ser(frames, stamped=False))
    struct.pack_into("<i", unfinished, 38, 0)
    path.write_bytes(unfinished)
    assert len(list_images(path)) == 4


def test_the_pages_of_a_tiff_are_planes(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.moveaxis(RGBA, 2, 0), photometric="minisblack")
    with ImageFile(path) as file:
        assert np.array_equal(file.read(0, 2).pixels, RGBA[..., 2])
        content = b"".join(file.picture.rewritten(lambda *_: GREY, {(0, 3)}, ""))
    assert np.array_equal(tifffile.imread(io.BytesIO(content)), [*colours_first(RGB), GREY])


def test_a_raw_file_has_its_time_and_its_copy_the_pattern(tmp_path):
    pictures.dng(path := tmp_path / "a.dng", GREY)
    with ImageFile(path) as file:
        content = b"".join(file.picture.rewritten(file.stored, set(), "a note"))
    (copy := tmp_path / "a.fits").write_bytes(content)
    assert fits.getval(copy, "BAYERPAT") == "GRBG"
    assert {read_frame(p).info.time_mid.isot for p in (path, copy)} == {"2026-03-01T21:30:05.000"}


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("grey.xisf", "xisf", "xisf"), ("mosaic.dng", "rawpy", "raw")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    KINDS[name][1](path := tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(FrameError, match=rf"{name}.*streaks\[{extra}\]"):
        read_frame(path)


def test_a_master_dark_may_be_a_picture(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", GREY + 7)
    Image.fromarray(GREY).save(dark := tmp_path / "dark.png")
    with ImageFile(path, FrameSettings(dark=dark)) as file:
        assert (file.read().pixels == 7).all()


def test_folders_give_pictures_but_none_that_a_run_drew(tmp_path, caplog):
    wanted = ["a.CR2", "b.jpeg", "c.xisf", "pictures/d.png"]
    drawn = [f"old/{name}/e.png" for name in ("pictures", "report_files", "export/cleaning")]
    for name in [*wanted, *drawn, "old/streaks.sqlite", "f.gif", "g.GIF", "h.fits.xz", "i.txt"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    expected = [tmp_path / name for name in wanted]
    assert [file.path for file in gather([tmp_path], tmp_path / "out")[0]] == expected
    assert sorted(file.path for file in Arrivals(tmp_path, tmp_path / "out", 0).scan(0)) == expected
    assert ["3 files" in text and "2 .gif" in text for text in caplog.messages] == [True, True]


def test_a_stretched_picture_has_no_zero_point(tmp_path):
    stretched = ((GREY - 700.0) * 60).clip(0).astype(np.uint16)
    for name, values in ("a.tif", GREY), ("b.tif", stretched), ("c.png", BYTES), ("d.jpg", BYTES):
        Image.fromarray(values).save(tmp_path / name)
        with ImageFile(tmp_path / name, FrameSettings(zero_point=20)) as file:
            info = file.read().info
        assert (info.is_stretched, info.zero_point) == (
            (False, 20) if name == "a.tif" else (True, None)
        )

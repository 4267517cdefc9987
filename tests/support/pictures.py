"""Picture files as other programs write them."""

import struct
import zlib
from datetime import datetime, timedelta

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

START = datetime(2026, 3, 1, 21, 30)


def exif(zone="+02:00", gps=None):
    tags = Image.Exif()
    tags.update({Base.Make: "Canon", Base.Model: "Canon EOS R6", Base.Orientation: 6})
    tags[IFD.Exif] = {
        Base.DateTimeOriginal: "2026:03:01 23:30:00",
        Base.SubsecTimeOriginal: "25",
        Base.ExposureTime: 10.0,
        Base.FocalLength: 50.0,
        Base.FocalPlaneXResolution: 2000.0,
        Base.FocalPlaneResolutionUnit: 3,
    } | ({Base.OffsetTimeOriginal: zone} if zone else {})
    tags[IFD.GPSInfo] = {
        GPS.GPSLatitudeRef: "S",
        GPS.GPSLatitude: (30.0, 15.0, 0.0),
        GPS.GPSLongitudeRef: "W",
        GPS.GPSLongitude: (70.0, 45.0, 0.0),
        GPS.GPSAltitude: 2200.0,
    } | (gps or {})
    return tags


def chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def png16(samples, after=b""):
    """Pillow writes no colour of 16 bits. Rows are filtered by the one above."""
    rows, columns, count = samples.shape
    octets = samples.astype(">u2").reshape(rows, -1).view("u1")
    lines = np.insert(np.diff(octets, axis=0, prepend=np.uint8(0)), 0, 2, axis=1)
    layout = struct.pack(">2I5B", columns, rows, 16, {1: 0, 2: 4, 3: 2, 4: 6}[count], 0, 0, 0)
    pixels = chunk(b"IDAT", zlib.compress(lines.tobytes()))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", layout) + pixels + after + chunk(b"IEND", b"")


def lzw_rgb16(path, samples):
    """As Photoshop saves it. Pillow packs the differenced bytes, whose tags are then changed."""
    rows, columns, _ = samples.shape
    steps = np.diff(samples, axis=1, prepend=np.uint16(0)).astype("<u2")
    bytes_as_colours = Image.fromarray(steps.view("u1").reshape(rows, 2 * columns, 3))
    bytes_as_colours.save(path, compression="tiff_lzw", tiffinfo={317: 1})
    with tifffile.TiffFile(path, mode="r+b") as file:
        for key, value in ("ImageWidth", columns), ("BitsPerSample", (16,) * 3), ("Predictor", 2):
            file.pages[0].tags[key].overwrite(value)


def ser(frames, *, colour=0, order="<", flag=0, stamped=True, telescope=b""):
    count, rows, columns = frames.shape[:3]
    ticks = 10 * ((START - datetime.min) // timedelta(microseconds=1)) + 2 * 10**7 * np.arange(
        count
    )
    fields = 0, colour, flag, columns, rows, 8 * frames.itemsize, count, b"", b"ASI", telescope
    header = struct.pack("<14s7i40s40s40s2q", b"LUCAM-RECORDER", *fields, 0, 0)
    data = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    return header + data + ticks.astype("<i8").tobytes() * stamped


def xisf(data, attributes, children=""):
    """Without the Metadata element, which some programs leave out."""
    text = (
        '<xisf version="1.0" xmlns="http://www.pixinsight.com/xisf">'
        f'<Image {attributes} location="attachment:4096:{len(data)}">{children}</Image></xisf>'
    ).encode()
    return (b"XISF0100" + struct.pack("<I4x", len(text)) + text).ljust(4096, b"\0") + data


def dng(path, mosaic):
    """With the exposure's tags in the first directory, where TIFF/EP puts them."""
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
        (33422, "B", 4, (1, 0, 2, 1)),  # CFAPattern
        (50717, "H", 1, 16383),  # WhiteLevel
        (Base.Make, "s", 0, "Maker"),
        (Base.Model, "s", 0, "One"),
        (Base.ExposureTime, "2I", 1, (10, 1)),
        (Base.DateTimeOriginal, "s", 0, "2026:03:01 23:30:00"),
        (Base.OffsetTimeOriginal, "s", 0, "+02:00"),
    ]
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags, metadata=None)

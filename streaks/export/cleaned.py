"""Copies of the searched files with their streaks taken out, and all else as it was."""

from __future__ import annotations

import bz2
import gzip
import io
import warnings
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from streaks import __version__
from streaks.export.filling import fill_streak
from streaks.export.searched_files import AS_STORED, Found, checked, common_folder
from streaks.files import write_whole
from streaks.frames.fits.hdus import BLOCK, Hdu
from streaks.frames.fits.header import CARD_LENGTH
from streaks.frames.fits.layout import Image
from streaks.frames.fits.pixels import physical_values
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageFile
from streaks.measure.footprints import streak_mask
from streaks.text import counted

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2}


def write_cleaned(
    in_file: dict[Path, Found], folder: Path, *, as_nan: bool, replaceable: Collection[Path]
) -> tuple[list[Path], list[str]]:
    """Write a copy of each file, under its own name. Returns the copies and the problems.

    A file that is in the way is overwritten only if it is `replaceable`: it could be a raw frame.
    """
    written, problems, top = [], [], common_folder(in_file)
    for source, found in in_file.items():
        target = folder / source.relative_to(top)
        try:
            content = cleaned(source, found, as_nan=as_nan)
        except FrameError as error:
            problems.append(str(error))
            continue
        is_there = target.exists()
        if is_there and target.samefile(source):
            problems.append(f"{source}: its copy must not replace it: choose another --out")
        elif is_there and target not in replaceable and target.read_bytes() != content:
            problems.append(f"{target} is not from this run's last export, and is not overwritten")
        else:
            write_whole(target, content)
            written.append(target)
    return written, problems


def cleaned(source: Path, found: Found, *, as_nan: bool) -> bytes:
    """The content of the copy. Raises FrameError."""
    with ImageFile(source, AS_STORED) as file, warnings.catch_warnings(action="ignore"):
        found = {
            place: each for place, each in checked(found, file, source).items() if each.streaks
        }
        content = source.read_bytes()
        if not found:
            return content
        if damage := file.hdus[-1].damage:
            raise FrameError(f"{source}: {damage}")
        packer = _PACKERS.get(content[:2])
        content = packer.decompress(content) if packer else content
        parts, start = [], 0
        for hdu in file.hdus:
            stop = hdu.data_start + hdu.data_size + -hdu.data_size % BLOCK
            parts.append(content[start:stop])
            if any(index == hdu.index for index, _ in found):
                try:
                    parts[-1] = _cleaned_hdu(parts[-1], file, hdu.index, found, as_nan)
                except (ValueError, fits.VerifyError) as error:
                    raise FrameError(f"{source}: {error}") from None
            start = stop
    content = b"".join([*parts, content[start:]])
    if packer is gzip:
        return gzip.compress(content, 6, mtime=0)  # without the time, so that copies are alike
    return packer.compress(content) if packer else content


def _cleaned_hdu(content: bytes, file: ImageFile, index: int, found: Found, as_nan: bool) -> bytes:
    image = file.images[index]
    stored, cards, count = file.stored(index), [], 0
    blank = image.hdu.header.integer("BLANK")
    if as_nan and stored.dtype.kind != "f" and blank is None:
        blank = _unused_value(stored)
        cards.append(fits.Card("BLANK", blank, "no data"))
    for (hdu, plane), searched in found.items():
        if hdu != index:
            continue
        pixels, planes = file.read(index, plane).pixels, _planes(stored, image, plane)
        masks = [streak_mask(image.shape, [s], searched.noise, pixels) for s in searched.streaks]
        spoilt, count = np.logical_or.reduce(masks), count + len(masks)
        if as_nan:
            planes[:, spoilt] = np.nan if stored.dtype.kind == "f" else blank
            continue
        values = physical_values(planes.copy(), image.hdu.header)
        values = values.astype(np.result_type(values, np.float32))
        # Each frame gets noise of its own, or a stack would show the same pattern in all.
        rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(pixels).data))
        for streak, mask in zip(searched.streaks, masks, strict=True):
            fill_streak(values, streak, mask, spoilt, is_bayer=searched.is_bayer, rng=rng)
        changed = spoilt & np.isfinite(values)
        planes[changed] = _as_stored(values[changed], stored.dtype, image.hdu, blank)
    how = "set to no data" if as_nan else "filled with sky and noise"
    cards.append(fits.Card("HISTORY", f"streaks {__version__}: {counted(count, 'streak')} {how}"))
    rewrite = _tiled if image.hdu.tiled else _plain
    return rewrite(content, image.hdu, stored, cards)


def _planes(stored: np.ndarray, image: Image, plane: int) -> np.ndarray:
    """A view of one frame's colours, or of its only plane, as a stack."""
    if image.colour_axis is not None:
        return np.moveaxis(stored, image.colour_axis, 0)
    plane = image.video.peak_plane if image.video else plane
    return stored.reshape(-1, *image.shape)[plane : plane + 1]


def _unused_value(stored: np.ndarray) -> int:
    limits = np.iinfo(stored.dtype)
    for value in (*range(limits.min, limits.min + 4), limits.max, limits.max - 1):
        if not (stored == value).any():
            return value
    raise ValueError("its integers leave no value to stand for NaN: use --fill sky")


def _as_stored(values: np.ndarray, kind: np.dtype, hdu: Hdu, blank: int | None) -> np.ndarray:
    scale, zero = hdu.header.number("BSCALE") or 1.0, hdu.header.number("BZERO") or 0.0
    values = (values.astype(float) - zero) / scale
    if kind.kind == "f":
        return values
    limits = np.iinfo(kind)
    values = np.rint(values).clip(limits.min, limits.max)
    return np.where(values == blank, values + (-1 if blank == limits.max else 1), values)


def _plain(content: bytes, hdu: Hdu, stored: np.ndarray, cards: list[fits.Card]) -> bytes:
    """The header's own bytes are kept, legal or not."""
    ends = range(0, len(content), CARD_LENGTH)
    end = next(at for at in ends if content[at : at + 8].rstrip(b" \0") == b"END")
    header = content[:end] + "".join([*(card.image for card in cards), "END"]).encode()
    header += b" " * (-len(header) % BLOCK)
    data = stored.astype(stored.dtype.newbyteorder(">")).tobytes()
    data += bytes(-len(data) % BLOCK)
    if hdu.header.first("CHECKSUM", "DATASUM"):
        kind = fits.ImageHDU if hdu.index else fits.PrimaryHDU
        summed = kind.fromstring(header + data, do_not_scale_image_data=True)
        summed.add_checksum(when="of the cleaned data")
        header = summed.header.tostring().encode("ascii", "replace")
    return header + data


def _tiled(content: bytes, hdu: Hdu, stored: np.ndarray, cards: list[fits.Card]) -> bytes:
    """Floats are packed without loss, since rounding them anew would change every pixel."""
    primary = fits.PrimaryHDU().header.tostring().encode()
    with fits.open(io.BytesIO(primary + content), do_not_scale_image_data=True) as hdus:
        header = hdus[1].header.copy()
    is_rice = hdu.header.text("ZCMPTYPE").startswith("RICE") and stored.dtype.kind != "f"
    packed = fits.CompImageHDU(
        stored, header, compression_type="RICE_1" if is_rice else "GZIP_2", quantize_level=0
    )
    # astropy takes the values for physical ones, and so drops these.
    packed.header.update({key: header[key] for key in ("BSCALE", "BZERO") if key in header})
    packed.header.extend(cards)
    for key in ("CHECKSUM", "DATASUM"):
        packed.header.remove(key, ignore_missing=True)
    output = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(output, output_verify="ignore")
    return output.getvalue()[len(primary) :]

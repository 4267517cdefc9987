"""TIFF. A copy has new strips or tiles, and all other tags and pages as they were."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR

from streaks.frames.fits.header import Header
from streaks.frames.frame import FrameError
from streaks.frames.pictures import tiff_segments
from streaks.frames.pictures.exif import exif_cards, exif_tags
from streaks.frames.pictures.picture import (
    MOST_FRAMES,
    Edit,
    PictureFile,
    as_header,
    colours_first,
    frame_shape,
    without_storage_cards,
)
from streaks.frames.pictures.stretch import stretch_cards

_ICC_PROFILE = 34675
_OF_THE_WCS = re.compile(r"C(TYPE|RVAL|RPIX|DELT|ROTA)\d|(CD|PC)\d_")
_MOST_SAMPLES = 4  # three colours and alpha
# The sum of such samples is no measure of light.
_NO_LIGHT = {
    PHOTOMETRIC.PALETTE: "a palette",
    PHOTOMETRIC.SEPARATED: "CMYK",
    **dict.fromkeys((PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB), "Lab colours"),
}

# It logs what it then raises, or what does not concern the pixels.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


class TiffFile(PictureFile):
    """Successive pages of one shape are the planes of one image."""

    kind, may_hide_stretch = "TIFF", True

    def open(self) -> None:
        file = self.resources.enter_context(tifffile.TiffFile(self.path))
        pages: list[Any] = []
        for page in file.pages:
            if len(pages) == MOST_FRAMES:
                raise FrameError(f"the file has more than {MOST_FRAMES} pages")
            pages.append(page)
        if not pages:
            raise FrameError("the file is truncated: it has no page")
        full = [page for page in pages if not (page.is_reduced or page.is_mask)]
        self._pages = [list(alike) for _, alike in groupby(full, lambda page: page.shaped)]
        for alike in self._pages:
            page = alike[0]
            shape = frame_shape(page.imagelength, page.imagewidth, page.samplesperpixel)
            if page.photometric in _NO_LIGHT or page.samplesperpixel > _MOST_SAMPLES:
                kind = _NO_LIGHT.get(page.photometric, f"{page.samplesperpixel} bands")
                raise FrameError(f"the TIFF holds {kind}: save it as grey or RGB")
            end = max(map(sum, zip(alike[-1].dataoffsets, alike[-1].databytecounts, strict=True)))
            damage = "the file is truncated in its pixels" * (end > file.filehandle.size)
            self.add_image(shape, self._header(page, shape), frames=len(alike), damage=damage)
            if page.is_tiled and page.tilelength * page.tilewidth > self.max_megapixels * 1e6:
                raise FrameError("a tile is larger than [frames] max_megapixels allows")

    def decode(self, index: int, plane: int) -> np.ndarray:
        page = self._pages[index][plane]
        values = colours_first(tiff_segments.read_samples(page))
        return _inverted(values) if page.photometric == PHOTOMETRIC.MINISWHITE else values

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        content = io.BytesIO(self.path.read_bytes())
        for index, plane in sorted(edited):
            page, values = self._pages[index][plane], edit(index, plane)
            if page.photometric == PHOTOMETRIC.MINISWHITE:
                values = _inverted(values)
            with self.explained_errors():
                if page.samplesperpixel in (1, 3):
                    samples = np.moveaxis(values.reshape(-1, *values.shape[-2:]), 0, -1)
                else:
                    samples = np.array(tiff_segments.read_samples(page))
                    colours_first(samples)[...] = values
                _replace_pixels(content, page, samples)
        yield content.getvalue()

    def _header(self, page: Any, shape: tuple[int, ...]) -> Header:
        exif = Image.Exif()
        with self.path.open("rb") as file:
            with suppress(Exception):  # Pillow raises many kinds, and the pixels may still be read
                exif.load_from_fp(file)
            cards = exif_cards(*exif_tags(exif), shape)
        profile = page.tags.valueof(_ICC_PROFILE)
        cards |= stretch_cards(page.bitspersample, page.samplesperpixel, cards, profile)
        # Siril keeps a frame's FITS header here, a card on each line. It may have flipped the rows.
        lines = page.description.splitlines() if page.description.startswith("SIMPLE") else []
        stated = Header.from_cards(line for line in lines if not _OF_THE_WCS.match(line))
        return Header({**as_header(cards).cards, **without_storage_cards(stated).cards})


def _inverted(values: np.ndarray) -> np.ndarray:
    return -values if values.dtype.kind == "f" else ~values


def _replace_pixels(content: io.BytesIO, page: Any, samples: np.ndarray) -> None:
    """Write new segments over the old while they fit, and at the end of the file after that."""
    if page.bitspersample != 8 * samples.itemsize:
        raise FrameError(f"a TIFF of {page.bitspersample} bits cannot be written: save it with 16")
    is_packed = page.compression != COMPRESSION.NONE
    is_differenced = is_packed and page.predictor == PREDICTOR.HORIZONTAL
    room = _runs(page.dataoffsets, page.databytecounts)
    for start, stop in room:
        content.seek(start)
        content.write(bytes(stop - start))
    offsets, sizes = [], []
    for segment in tiff_segments.encoded(page, samples, is_packed, is_differenced):
        while room and room[0][1] - room[0][0] < len(segment):
            room.pop(0)
        offsets.append(content.seek(room[0][0]) if room else content.seek(0, io.SEEK_END))
        sizes.append(content.write(segment))
        if room:
            room[0][0] += len(segment)
    name = "Tile" if page.is_tiled else "Strip"
    changes: dict[str, Any] = {f"{name}Offsets": offsets, f"{name}ByteCounts": sizes}
    if is_packed:
        changes["Compression"] = COMPRESSION.ADOBE_DEFLATE
    if not is_differenced:
        changes["Predictor"] = PREDICTOR.NONE
    if page.photometric == PHOTOMETRIC.YCBCR:  # JPEG inside TIFF, which was decoded to RGB
        changes["PhotometricInterpretation"] = PHOTOMETRIC.RGB
    content.seek(0)
    with tifffile.TiffFile(content) as copy:
        tags = copy.pages[page.index].aspage().tags
        for key, value in changes.items():
            if key in tags:
                wide = "Q" if copy.is_bigtiff else "I"
                tags[key].overwrite(value, dtype=wide if key.startswith(name) else None)


def _runs(offsets: tuple[int, ...], sizes: tuple[int, ...]) -> list[list[int]]:
    """The start and stop of each unbroken stretch of segments."""
    runs: list[list[int]] = []
    for start, size in sorted(zip(offsets, sizes, strict=True)):
        if runs and runs[-1][1] == start:
            runs[-1][1] += size
        else:
            runs.append([start, start + size])
    return runs

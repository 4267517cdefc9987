"""JPEG. A copy is a TIFF, since saving a JPEG again would change every pixel."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image, JpegImagePlugin
from PIL.ExifTags import IFD, Base

from streaks.frames.pictures.exif import exif_cards, exif_tags
from streaks.frames.pictures.picture import (
    Edit,
    PictureFile,
    as_header,
    colours_first,
    frame_shape,
)
from streaks.frames.pictures.stretch import STRETCH_KEY

_KEPT_TAGS = (
    *(Base.Make, Base.Model, Base.Orientation, Base.DateTime),
    *(Base.ImageDescription, Base.Artist, Base.Copyright),
    *(Base.XResolution, Base.YResolution, Base.ResolutionUnit),
)


class JpegFile(PictureFile):
    kind = "JPEG"

    def open(self) -> None:
        with self._picture() as picture:
            shape = frame_shape(picture.height, picture.width, len(picture.getbands()))
            cards = exif_cards(*exif_tags(picture.getexif()), shape)
        # ZWO's ASIAIR and Seestar save one beside each frame.
        reason = "the thumbnail of a frame" * self.path.stem.endswith("_thn")
        self.add_image(shape, as_header(cards | {STRETCH_KEY: True}), skip_reason=reason)

    def decode(self, index: int, plane: int) -> np.ndarray:
        with self._picture() as picture:
            plain = picture if picture.mode in ("L", "RGB") else picture.convert("RGB")
            return colours_first(np.atleast_3d(np.asarray(plain)))

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        values, content = edit(0, 0), io.BytesIO()
        copy = Image.fromarray(np.moveaxis(values, 0, -1) if values.ndim == 3 else values)
        with self._picture() as picture, self.explained_errors():
            exif, old = Image.Exif(), picture.getexif()
            exif.update({tag: old[tag] for tag in _KEPT_TAGS if tag in old})
            exif[Base.Software] = note
            for directory in IFD.Exif, IFD.GPSInfo:
                # These two hold offsets into the JPEG.
                tags = old.get_ifd(directory).items()
                if kept := {tag: v for tag, v in tags if tag not in (IFD.Interop, Base.MakerNote)}:
                    exif[directory] = kept
            profile = picture.info.get("icc_profile")
            copy.save(content, "TIFF", exif=exif.tobytes(), icc_profile=profile)
        yield content.getvalue()

    def _picture(self) -> Image.Image:
        # Image.open would apply Pillow's own size limit in place of ours.
        return JpegImagePlugin.JpegImageFile(self.path)

"""XISF, PixInsight's format. A copy has new pixel blocks, and all else as it was."""

from __future__ import annotations

import copy
import hashlib
import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from streaks.frames.fits.header import Header, parse_number
from streaks.frames.frame import FrameError
from streaks.frames.pictures.picture import (
    Cards,
    Edit,
    PictureFile,
    as_header,
    colours_first,
    frame_shape,
    from_extra,
    without_storage_cards,
)
from streaks.frames.pictures.xisf_blocks import packed, unpacked

SIGNATURE = b"XISF0100"
_NAMESPACE = "{http://www.pixinsight.com/xisf}"
_LONGEST_HEADER = 1 << 26  # bytes
_ALIGNMENT = 4096  # bytes, of the blocks that are written
_MOST_CHANNELS = 4  # three colours and alpha
_MAPS = re.compile(r"rejection|slope|weight|mask", re.IGNORECASE)  # that come with an integration
_TEXT_PROPERTIES = {
    "Instrument:Camera:Name": "INSTRUME",
    "Instrument:Telescope:Name": "TELESCOP",
    "Instrument:Filter:Name": "FILTER",
    "Observation:Object:Name": "OBJECT",
}
_NUMBER_PROPERTIES = {  # each with its key, and the factor to that key's unit
    "Instrument:ExposureTime": ("EXPTIME", 1),
    "Instrument:Telescope:FocalLength": ("FOCALLEN", 1000),
    "Instrument:Sensor:XPixelSize": ("XPIXSZ", 1),
    "Observation:Center:RA": ("RA_DEG", 1),
    "Observation:Center:Dec": ("DEC_DEG", 1),
    "Observation:Location:Latitude": ("GEOLAT", 1),
    "Observation:Location:Longitude": ("GEOLON", 1),
    "Observation:Location:Elevation": ("GEOELEV", 1),
}


class XisfFile(PictureFile):
    kind, may_hide_stretch = "XISF", True

    def open(self) -> None:
        with self.path.open("rb") as file:
            (length,) = struct.unpack("<8xI", file.read(12))
        if length > _LONGEST_HEADER:
            raise FrameError(f"the XISF header claims {length} bytes")
        reader = _library_reader()(str(self.path))
        self._root, self._metadata = reader.get_metadata_xml(), reader.get_images_metadata()
        size = self.path.stat().st_size
        for element, image in zip(_images(self._root), self._metadata, strict=True):
            if len(image["geometry"]) != 3 or image["geometry"][2] > _MOST_CHANNELS:
                raise FrameError("the XISF image is neither grey nor RGB in two dimensions")
            if image["location"][0] != "attachment" or "subblocks" in image:
                raise FrameError("the XISF image is not one attached block: save it again as such")
            columns, rows, channels = image["geometry"]
            is_map = self.images and _MAPS.search(image.get("id", "") + image.get("imageType", ""))
            self.add_image(
                frame_shape(rows, columns, channels),
                _header(element),
                skip_reason="a map that goes with another image" if is_map else "",
                damage="the file is truncated in its pixels" * (sum(image["location"][1:]) > size),
            )

    def decode(self, index: int, plane: int) -> np.ndarray:
        return colours_first(self._samples(index))

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        root = copy.deepcopy(self._root)
        blocks: dict[Element, list[bytes]] = {}  # each in parts, which would be slow to join
        for index, _ in edited:
            element = _images(root)[index]
            blocks[element] = self._block(index, edit(index, 0), element)
            history = {"name": "HISTORY", "value": "", "comment": note}
            ElementTree.SubElement(element, f"{_NAMESPACE}FITSKeyword", history)
        with self.path.open("rb") as file:
            for element in root.iter():
                kind, *place = element.get("location", "").split(":")
                if kind == "attachment" and element not in blocks:
                    file.seek(int(place[0]))
                    blocks[element] = [file.read(int(place[1]))]
        # The header states the blocks' places, which depend on its own length.
        start, text = 0, b""
        while start < len(SIGNATURE) + 8 + len(text):
            position = start = _aligned(len(SIGNATURE) + 8 + len(text))
            for element, block in blocks.items():
                element.set("location", f"attachment:{position}:{_size(block)}")
                position += _aligned(_size(block))
            text = b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "utf-8")
        yield (SIGNATURE + struct.pack("<I4x", len(text)) + text).ljust(start, b"\0")
        for block in blocks.values():
            yield from (*block, bytes(-_size(block) % _ALIGNMENT))

    def _samples(self, index: int) -> np.ndarray:
        """Rows, columns and channels, in a new array."""
        image = self._metadata[index]
        if damage := self.images[index].hdu.damage:
            raise FrameError(damage)
        size = image["compression"][1] if "compression" in image else image["location"][2]
        if size != math.prod(image["geometry"]) * image["dtype"].itemsize:
            raise FrameError(f"the XISF image's {size} bytes do not fit its geometry")
        _, start, length = image["location"]
        with self.path.open("rb") as file:
            file.seek(start)
            if "compression" in image:
                octets = unpacked(file, length, *image["compression"])
            else:
                octets = np.fromfile(file, np.uint8, length)
        values, (columns, rows, channels) = octets.view(_stored_type(image)), image["geometry"]
        if _is_planar(image):
            return np.moveaxis(values.reshape(channels, rows, columns), 0, -1)
        return values.reshape(rows, columns, channels)

    def _block(self, index: int, values: np.ndarray, element: Element) -> list[bytes]:
        image = self._metadata[index]
        if image["geometry"][2] in (1, 3):
            samples = np.moveaxis(values.reshape(-1, *values.shape[-2:]), 0, -1)
        else:
            samples = self._samples(index)
            colours_first(samples)[...] = values
        if values.dtype.kind == "f" and (bounds := image.get("bounds")):
            # New values must not leave the stated range, unless the old ones did.
            low, high = map(float, bounds.split(":"))
            if np.nanmin(samples) < low or np.nanmax(samples) > high:
                old = self._samples(index)
                low, high = min(low, np.nanmin(old)), max(high, np.nanmax(old))
                del old
                samples = samples.clip(low, high)
        ordered = np.moveaxis(samples, -1, 0) if _is_planar(image) else samples
        octets = np.ascontiguousarray(ordered, _stored_type(image)).reshape(-1).view(np.uint8)
        codec, _, item_size = image.get("compression", ("", 0, None))
        block = packed(octets, codec, item_size) if codec else None
        # PixInsight misreads a block that packing has made longer.
        if block is None or _size(block) >= len(octets):
            block = [octets.tobytes()]
            element.attrib.pop("compression", None)
        if algorithm := element.get("checksum", "").partition(":")[0]:
            digest = hashlib.new(algorithm.lower().replace("sha-", "sha").replace("-", "_"))
            for part in block:
                digest.update(part)
            element.set("checksum", f"{algorithm}:{digest.hexdigest()}")
        return block


def _library_reader() -> Any:
    library = from_extra("xisf", "xisf", "XISF")

    class Reader(library.XISF):  # type: ignore[name-defined]
        def _process_property(self, element: Element) -> dict[str, str]:
            """The library would unpack each property on opening, and print those that it cannot."""
            return dict(element.attrib)

        def _analyze_header(self) -> None:
            """The library needs parts that some programs leave out."""
            root = self.get_metadata_xml()
            for element in root.iter():
                if not element.tag.startswith("{"):
                    element.tag = _NAMESPACE + element.tag
            for keyword in root.iter(f"{_NAMESPACE}FITSKeyword"):
                keyword.attrib = {"value": "", "comment": ""} | keyword.attrib
            if root.find(f"{_NAMESPACE}Metadata") is None:
                ElementTree.SubElement(root, f"{_NAMESPACE}Metadata")
            super()._analyze_header()

    return Reader


def _images(root: Element) -> list[Element]:
    return root.findall(f"{_NAMESPACE}Image")


def _is_planar(image: dict[str, Any]) -> bool:
    return image.get("pixelStorage", "Planar").lower() == "planar"


def _stored_type(image: dict[str, Any]) -> np.dtype:
    return image["dtype"].newbyteorder(">" if image.get("byteOrder") == "big" else "<")


def _size(block: list[bytes]) -> int:
    return sum(map(len, block))


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT


def _header(image: Element) -> Header:
    """The FITS keywords, and the properties for what those leave unsaid."""
    lines = [
        f"{card.get('name', ''):8}= {card.get('value')} / {card.get('comment')}"
        for card in image.findall(f"{_NAMESPACE}FITSKeyword")
    ]
    keywords = without_storage_cards(Header.from_cards(lines))
    cards: Cards = {"IMAGETYP": image.get("imageType", "")}
    if (mosaic := image.find(f"{_NAMESPACE}ColorFilterArray")) is not None:
        cards["BAYERPAT"] = mosaic.get("pattern", "")
    for element in image.findall(f"{_NAMESPACE}Property"):
        name, text = element.get("id", ""), element.get("value") or element.text or ""
        if name in _TEXT_PROPERTIES and "location" not in element.attrib:
            cards[_TEXT_PROPERTIES[name]] = text
        elif name in _NUMBER_PROPERTIES and (number := parse_number(text)) is not None:
            key, factor = _NUMBER_PROPERTIES[name]
            cards[key] = number * factor
        elif name == "Observation:Time:Start":
            with suppress(ValueError):
                start = datetime.fromisoformat(text)
                cards["DATE-OBS"] = (start.astimezone(UTC) if start.tzinfo else start).isoformat()
    return Header({**as_header(cards).cards, **keywords.cards}, keywords.remarks)

"""How a worker reads frames, and keeps what the next frame will need too."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

from streaks.clutter.series.neighbours import Neighbour
from streaks.config import Config
from streaks.detection import prepare_neighbour
from streaks.frames.frame import Frame, FrameError
from streaks.frames.reader import ImageEntry, ImageFile, list_images
from streaks.frames.settings import FrameSettings
from streaks.runs.records import FrameAddress, InputFile


class FrameReader:
    """Keeps the last file open, so that a cube or mosaic is unpacked once, and the last frame
    with its N neighbours, most of which the next frame needs too. Nothing else is kept.
    """

    def __init__(self) -> None:
        self._closer = ExitStack()
        self._open: dict[tuple[InputFile, FrameSettings], ImageFile] = {}
        self._kept: dict[tuple[FrameAddress, FrameSettings], Frame] = {}
        self._prepared: dict[tuple[FrameAddress, Config], Neighbour | None] = {}

    def entries(
        self, file: InputFile, settings: FrameSettings, *, headers_only: bool
    ) -> list[ImageEntry]:
        self.close()
        if headers_only:
            return list_images(file.path, settings)
        return self._file(file, settings).entries

    def frames(
        self, address: FrameAddress, neighbours: Sequence[FrameAddress], config: Config
    ) -> tuple[Frame, list[Neighbour | None]]:
        """A frame, and those of its neighbours that can be read: None for a blank one."""
        settings, unsolved = config.frames, replace(config.frames, solve=False)
        wanted = [(address, settings), *((neighbour, unsolved) for neighbour in neighbours)]
        found = self._kept = {key: self._kept[key] for key in wanted if key in self._kept}
        try:
            if wanted[0] not in found:
                found[wanted[0]] = self._read(*wanted[0])
            for key in wanted[1:]:
                with suppress(FrameError):  # its own search reports that
                    found[key] = found.get(key) or self._read(*key)
            readable = {(key[0], config): found[key] for key in wanted[1:] if key in found}
            # This frame was the last one's neighbour, and will be the next one's too.
            useful = self._prepared.keys() & {(address, config), *readable}
            self._prepared = {key: self._prepared[key] for key in useful}
            for place in readable.keys() - self._prepared.keys():
                self._prepared[place] = prepare_neighbour(readable[place], config)
            return found[wanted[0]], [self._prepared[place] for place in readable]
        finally:
            if not neighbours:
                self._kept = {}
            if not (address.hdu or address.plane):
                self.close()  # on Windows an open file cannot be moved

    def _read(self, address: FrameAddress, settings: FrameSettings) -> Frame:
        return self._file(address.file, settings).read(address.hdu, address.plane)

    def _file(self, file: InputFile, settings: FrameSettings) -> ImageFile:
        if (file, settings) not in self._open:
            self.close()
            self._open[file, settings] = self._closer.enter_context(ImageFile(file.path, settings))
        return self._open[file, settings]

    def close(self) -> None:
        self._open.clear()
        self._closer.close()

"""The judge's weights, and the file that holds them: plain arrays in NumPy's .npz format."""

import hashlib
import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from streaks.common.files import read_whole
from streaks.vetting.network import Network, layer_shapes

SHIPPED = Path(__file__).with_name("judge.npz")
VERSION = 1
_VERSION_KEY = "streaks_judge_version"
_MOST_BYTES = 16 << 20  # of a file, packed or unpacked: many times what training writes


class WeightsError(ValueError):
    """A file of weights cannot be used. The message names it and gives the cause."""


@dataclass(frozen=True)
class Weights:
    """Networks that each learnt from other cameras, and what makes log odds of their mean score."""

    networks: tuple[Network, ...]
    slope: float = 1.0
    offset: float = 0.0
    digest: str = ""  # of the file that they were read from

    def as_bytes(self) -> bytes:
        layers = {
            name: np.array([network[name] for network in self.networks], np.float16)
            for name in layer_shapes()
        }
        stated = {
            _VERSION_KEY: np.array(VERSION),
            "calibration": np.array([self.slope, self.offset]),
        }
        np.savez(content := io.BytesIO(), **stated, **layers)  # type: ignore[arg-type]
        return content.getvalue()


def read_weights(path: Path | None = None) -> Weights:
    """Those of a file that `streaks train` wrote; by default, the shipped ones."""
    if path is None:
        return _shipped()
    try:
        return _parsed(read_whole(path, _MOST_BYTES))
    except ValueError as error:
        raise WeightsError(f"{path}: {error}") from None


@cache
def _shipped() -> Weights:
    """Unlike a user's file, these cannot change while a program runs, so they are read once."""
    return read_weights(SHIPPED)


@lru_cache(maxsize=4)
def _parsed(content: bytes) -> Weights:
    arrays = _arrays(content)
    if _VERSION_KEY not in arrays:
        raise ValueError("it holds no weights that streaks train wrote")
    if (version := arrays[_VERSION_KEY].tolist()) != VERSION:
        raise ValueError(f"its weights are of version {version!r}; this streaks reads {VERSION}")
    shapes = layer_shapes()
    count = max(len(np.atleast_1d(arrays.get("scores", ()))), 1)
    expected = {name: (count, *shape) for name, shape in shapes.items()} | {"calibration": (2,)}
    for name, shape in expected.items():
        array = arrays.get(name, np.empty(0))
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise ValueError(f"it is damaged: {name!r} is not {shape} finite numbers")
    networks = ({name: arrays[name][k].astype(np.float32) for name in shapes} for k in range(count))
    slope, offset = arrays["calibration"].tolist()
    return Weights(tuple(networks), slope, offset, hashlib.sha256(content).hexdigest()[:16])


def _arrays(content: bytes) -> dict[str, np.ndarray]:
    """Nothing is unpickled, and nothing large is unpacked."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if sum(member.file_size for member in members) > _MOST_BYTES:
                raise ValueError(f"it unpacks to over {_MOST_BYTES >> 20} MiB")
            return {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(member)), allow_pickle=False
                )
                for member in members
            }
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        MemoryError,
        OSError,
        RuntimeError,
        ValueError,
    ) as error:
        raise ValueError(f"it is damaged, or streaks train did not write it ({error})") from None

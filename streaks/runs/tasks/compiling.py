"""Compile kernels ahead of their use, from their annotations, so that several can be at once."""

from collections.abc import Iterator
from importlib import import_module
from inspect import signature
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Union, get_args, get_origin

import numba
import numpy as np

from streaks.kernels.jit import KERNELS

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}
# These take seconds to compile and few frames need them, so they wait for one with trailed stars.
_ON_FIRST_USE = "streaks.clutter.trails.fitting.", "streaks.clutter.trails.subtraction."


def uncompiled(stacking: bool) -> list[str]:
    """The kernels of `detect`, and of stacking if asked, that are not on disk; longest first."""
    import_module("streaks.detection")
    if stacking:
        import_module("streaks.stacking.search")
    unwanted = _ON_FIRST_USE if stacking else (*_ON_FIRST_USE, "streaks.stacking.")
    names = [
        name
        for name, kernel in KERNELS.items()
        if not name.startswith(unwanted) and signatures(kernel) and not _is_stored(kernel)
    ]
    return sorted(names, key=lambda name: -len(KERNELS[name].py_func.__code__.co_code))


def compile_kernel(name: str) -> None:
    import_module(name.rpartition(".")[0])
    for arguments in signatures(KERNELS[name]):
        KERNELS[name].compile(arguments)


def signatures(kernel: Any) -> list[tuple[Any, ...]]:
    """A kernel that takes a plain `np.ndarray` has none, and is compiled when first used."""
    parameters = signature(kernel.py_func).parameters.values()
    return list(product(*(_numba_types(parameter.annotation) for parameter in parameters)))


def _numba_types(annotation: Any) -> Iterator[Any]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield numba.types.Array(numba.from_dtype(np.dtype(parts[1])), parts[2], "C")
    elif origin is Union:
        for part in parts:
            yield from _numba_types(part)
    elif origin is tuple:
        yield from map(numba.types.BaseTuple.from_types, product(*map(_numba_types, parts)))
    elif annotation in _SCALARS:
        yield _SCALARS[annotation]


def _is_stored(kernel: Any) -> bool:
    source = Path(kernel.py_func.__code__.co_filename)
    index = Path(kernel.stats.cache_path).glob(f"{source.stem}.{kernel.__name__}-*.nbi")
    return any(path.stat().st_mtime >= source.stat().st_mtime for path in index)

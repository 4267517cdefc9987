"""What a worker imports before its first task. That is most of the time a small frame takes."""

import gc
from importlib import import_module
from types import ModuleType

# Importing and compiling make millions of objects that stay, so sweeping them often is time lost.
_OBJECTS_BETWEEN_SWEEPS = 500_000
_SHARED = (
    "astropy.table",
    "streaks.changepoint",
    "streaks.runs.folder",
    "streaks.runs.tasks.requests",
)


def import_shared() -> None:
    """What both a run and its workers need."""
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    for name in _SHARED:
        import_module(name)
    gc.freeze()


def import_pipeline() -> None:
    """Done before the first task, so that it does not count against a frame's time."""
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    for name in "f2py", "testing":  # SciPy touches all of NumPy's subpackages, and uses neither.
        _import_on_first_use("numpy", name)
    import_module("streaks.runs.tasks.searching")
    gc.freeze()


def _import_on_first_use(package: str, name: str) -> None:
    """`importlib.util.LazyLoader` would not do, since astropy inspects all of `sys.modules`."""
    stand_in = ModuleType(f"{package}.{name}")
    vars(stand_in)["__getattr__"] = lambda key: getattr(import_module(stand_in.__name__), key)
    vars(import_module(package)).setdefault(name, stand_in)

"""Taking charge of an output folder."""

import traceback
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

import streaks
from streaks.runs.control import Observer, Request, StopSwitch
from streaks.runs.coordinator import Run
from streaks.runs.folder import explained_errors, log_failure
from streaks.runs.hand_edits import warn_of_deleted_rows
from streaks.runs.pool.choice import open_pool
from streaks.runs.records import SetupError
from streaks.runs.store.checklist import Checklist
from streaks.runs.store.database import Store, sole_writer
from streaks.runs.store.provenance import as_tables, differences, shaping_settings


@contextmanager
def open_run(
    request: Request, observer: Observer, stop: StopSwitch, files: int | None = None
) -> Iterator[Run]:
    """`files` is their number, where that is known."""
    with (
        closing(open_pool(request.scheduler, request.config.run.workers, files)) as pool,
        _open_store(request, observer) as store,
    ):
        run = Run(request, store, pool, observer, stop)
        try:
            yield run
        except Exception as error:
            with suppress(OSError):  # the disk may be the cause
                log_failure(store.folder, f"the run ended: {error}", traceback.format_exc())
            raise
        finally:
            run.events.close()


@contextmanager
def _open_store(request: Request, observer: Observer) -> Iterator[Store]:
    """The store, for this run alone, and holding no results of other settings."""
    out, overwrite = request.out, request.overwrite
    try:
        out.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise SetupError(f"--out must be a folder, and {out} is not one") from None
    except OSError as error:
        raise SetupError(f"cannot create {out}: {error.strerror}") from None
    settings = shaping_settings(request.config)
    with ExitStack() as stack:
        stack.enter_context(explained_errors(out))
        stack.enter_context(sole_writer(out))
        store = stack.enter_context(closing(Store(out, create=True)))
        store.forget_unreachable()
        redone = differences(store.noted("settings"), settings)
        changed = redone.pop(None, [])
        if changed and store.versions() and not overwrite:
            raise SetupError(
                f"{out} holds results of other settings: {'; '.join(changed)}. Choose another "
                f"--out, or add --overwrite to discard those results"
            )
        if (changed or redone or overwrite) and (out / "identities.ecsv").exists():
            from streaks.export.identities import record_sources

            record_sources(out)
            observer.note(
                "names whose streak, time or site changes are dropped: run streaks identify again"
            )
        if changed or overwrite:
            _discard_results(store)
        for level, phrases in redone.items():
            if level and store.versions():
                store.make_stale(level)
                observer.note(f"{'; '.join(phrases)}: calibrating again, with no new search")
        if others := store.versions() - {streaks.__version__}:
            observer.note(
                f"{out} holds results of streaks {', '.join(sorted(others))}; "
                f"frames.ecsv gives the version of each frame"
            )
        if request.config.frames.solve:
            from streaks.calibration import whole_sky

            if not whole_sky.is_installed():
                observer.note(f"warning: {whole_sky.NOT_INSTALLED}")
        warn_of_deleted_rows(store, observer.note)
        store.note(settings=settings, config=as_tables(request.config))
        store.commit()
        yield store


def _discard_results(store: Store) -> None:
    from streaks.report.page import PAGE

    checklist = Checklist(store)
    for path in store.paths():
        checklist.forget(path)
    (store.folder / PAGE).unlink(missing_ok=True)  # this run may not write one

"""Replace a folder whole or not at all, also while other runs work beside it."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from fraclib.runner import RunError

_DRAFT = ".fraclib-draft-"


@contextlib.contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Hold a lock on a folder, and say whether it was had. It ends with the process.

    Windows and some network file systems have no such locks; there the work goes on without.
    """
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        held = False
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        yield held
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def draft(parent: Path) -> Iterator[Path]:
    """Give an empty folder, hidden in `parent`, to fill and `swap` in. Unswapped, it is removed."""
    with contextlib.ExitStack() as stack:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            with locked(parent):
                _clear_abandoned(parent)
                work = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=parent)).absolute()
                stack.enter_context(locked(work))
                stack.callback(_discard, work)
            (work / "new").mkdir()
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise RunError(
                f"Cannot write to {parent}: {cause}. Choose a folder that you can write to."
            ) from None
        yield work / "new"


def swap(new: Path, target: Path) -> None:
    """Put a draft in the place of `target`. The caller holds the lock on their parent."""
    if target.exists():
        (new.parent / "old").mkdir()
        target.rename(new.parent / "old" / target.name)
    new.rename(target)


def _discard(work: Path) -> None:
    if (work / "new").exists():  # A swap that stopped halfway gives the earlier results back.
        for old in work.glob("old/*"):
            if not (work.parent / old.name).exists():
                old.rename(work.parent / old.name)
    shutil.rmtree(work, ignore_errors=True)


def _clear_abandoned(parent: Path) -> None:
    """Remove the drafts of runs that were killed outright. A live run holds its draft's lock."""
    for work in parent.glob(f"{_DRAFT}*"):
        with contextlib.suppress(OSError), locked(work, wait=False) as abandoned:
            if abandoned:
                _discard(work)

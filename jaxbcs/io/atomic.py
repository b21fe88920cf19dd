"""Writing so that a path holds either its old content or the whole of the new."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path with the same suffix. The file or folder made there then replaces `path`.

    Raises:
        OSError: The write failed, as on a full disk. The error names `path`, which is as it was.
    """
    name, path = str(path), path.resolve()
    draft = path.with_name(f".{secrets.token_hex(4)}-{path.name[-40:]}")  # the whole name may be too long
    former = draft.with_name(f"{draft.name}.former")
    try:
        yield draft
        if not draft.is_dir():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        if path.exists() and (path.is_dir() or draft.is_dir()):  # only a file can replace a file in one step
            path.rename(former)
        draft.replace(path)
        _remove(former)
    except OSError as error:
        if error.filename and draft.name not in str(error.filename):  # it is another file's
            raise
        raise OSError(error.errno, f"it was not written: {error.strerror or error}", name) from error
    finally:
        _remove(draft)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

"""Writing a file so that its path only ever holds the old file or the whole new one."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.errors import ClrseqError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _refusal(path: Path, error: BaseException) -> ClrseqError:
    # HDF5 reports the system's error number inside its message.
    no_room = getattr(error, "errno", None) in _NO_ROOM or any(f"errno = {n}," in str(error) for n in _NO_ROOM)
    if no_room:
        return ClrseqError(f"The disk has no room for {path}; nothing was changed. Free space, or write elsewhere.")
    reason = getattr(error, "strerror", None) or error
    return ClrseqError(f"Cannot write {path} ({reason}); nothing was changed. Choose another output path.")


def _reserve(path: Path) -> tuple[Path, Path]:
    """The real target behind any symlink, and a new empty file beside it."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise ClrseqError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
    if target.exists() and not target.is_file():
        raise ClrseqError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ClrseqError(f"Cannot write {path}: it is read-only. Choose another output path.")
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        draft.touch(mode=0o600 if target.exists() else 0o666, exist_ok=False)
    except OSError as error:
        raise _refusal(path, error) from error
    return target, draft


def check_writable(path: Path) -> None:
    _reserve(path)[1].unlink()


def claim_room(draft: Path, size: int) -> None:
    """Take `size` more bytes of disk now. HDF5 crashes the process if it runs out, and it trims what it leaves."""
    with draft.open("rb+") as file:
        try:
            os.posix_fallocate(file.fileno(), draft.stat().st_size, size)
        except (OSError, AttributeError) as error:
            # Not every system can allocate ahead, but all can say what is free.
            if getattr(error, "errno", None) in _NO_ROOM or shutil.disk_usage(draft).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error


def require_room(draft: Path, size: int) -> None:
    """As `claim_room`, for a file that is open."""
    if shutil.disk_usage(draft).free < size + 2**20:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write. If the block ends well, the draft takes the path's place and mode."""
    target, draft = _reserve(path)
    try:
        yield draft
        flush_to_disk(draft)
        if target.exists():
            with suppress(PermissionError, AttributeError):
                os.chown(draft, target.stat().st_uid if os.geteuid() == 0 else -1, target.stat().st_gid)
            shutil.copymode(target, draft)
        draft.replace(target)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "errno = " not in str(error):
            raise
        raise _refusal(path, error) from error
    finally:
        draft.unlink(missing_ok=True)

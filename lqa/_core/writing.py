"""Writing a file whole or not at all."""

import contextlib
import os
import stat
import uuid
from pathlib import Path
from typing import Any


def write_whole(path: Any, data: bytes) -> None:
    """A file that was there stays until the new one is complete."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: its folder does not exist. Make the folder first.")
    earlier = target.stat() if target.exists() else None
    if earlier is not None and not stat.S_ISREG(earlier.st_mode):
        raise ValueError(f"Cannot save to {str(path)!r}: it is a folder, a pipe or a device. Name a regular file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if earlier is not None:
                _copy_permissions(earlier, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(earlier: os.stat_result, draft: Path) -> None:
    if hasattr(os, "chown"):
        # Only root can give a file away, but its owner can choose the group.
        for owner in (-1, earlier.st_uid):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, earlier.st_gid)
    draft.chmod(stat.S_IMODE(earlier.st_mode))

"""numba's cache on disk, made safe: whatever is wrong with it only costs a compilation."""

import contextlib
import functools
import hashlib
import pickle
import zlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@functools.cache
def _sources_digest() -> str:
    """numba looks only at a kernel's file, but the kernels, constants and tuples that it uses are compiled in."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so it is stored with a checksum, and with its key."""

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(payload), payload))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        if stored is None or zlib.crc32(stored[1]) != stored[0]:
            return None
        # If a full disk stopped a save after the index, the file still holds what it held before.
        stamp, stored_key, data = pickle.loads(stored[1])
        return data if (stamp, stored_key) == (self._source_stamp, key) else None


class ForgivingCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, _sources_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)

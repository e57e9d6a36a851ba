"""A disk cache for kernels that is safe across upgrades and processes.

It builds on Numba's private names, so `jit` goes without it if this module fails.
"""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile


def _source_digest() -> str:
    """Hash every file whose content ends up in machine code."""
    package = Path(__file__).parent.parent
    shared = ("_base/arrays.py", "_base/limits.py", "_expression/operators.py")
    digest = hashlib.sha256()
    for path in [*sorted(package.glob("_kernels/**/*.py")), *(package / name for name in shared)]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


_DIGEST = _source_digest()
"""Taken on import. By the time of a fit, an upgrade may have changed the files."""


class Cache(FunctionCache):  # type: ignore[misc]
    """One pair of files per version of the sources, signature and processor.

    Numba's own cache misses changes to callees in other files. It also numbers the signatures of
    a function in one index, so two processes that compile different ones can swap them.
    """

    def _select_files(self, signature: Any, codegen: Any) -> None:
        arguments = getattr(signature, "args", signature)
        key = (_DIGEST, str(arguments), codegen.magic_tuple(), numba.__version__)
        name = f"{self._impl.filename_base}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, _DIGEST)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled function, or None. A damaged file is only a miss."""
        with contextlib.suppress(Exception):
            self._select_files(sig, target_context.codegen())
            # The public method first imports all that compiling needs, which takes far longer.
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep a compiled function, if that works. A full disk must not fail a fit."""
        with contextlib.suppress(Exception):
            self._select_files(sig, data.codegen)
            self._cache_file.flush()
            super().save_overload(sig, data)

    def lacks(self, arguments: Any, target_context: Any) -> bool:
        """Tell whether a signature has no files yet."""
        self._select_files(arguments, target_context.codegen())
        return not Path(self._cache_file._index_path).exists()

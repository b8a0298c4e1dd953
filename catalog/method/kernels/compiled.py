"""The decorator of every compiled kernel."""

import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

# No fast-math: sums keep their written order, so cached and newly compiled code give the same numbers.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Kernels make no arrays, so they do without numba's reference counts, a quarter of the time to compile.
_OPTIONS["_nrt"] = False
_LANES_SOURCE = Path(__file__).with_name("lanes.py").read_bytes()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compiles on first use. Caches beside the source, else in the user's cache, else in a temporary one.

    A kernel cannot allocate: its caller passes in the arrays for its results and for its scratch.
    """
    function.__qualname__ += f"_{_checksum(function):08x}"  # names its cache files
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # numba can write to neither of its own places
        folder = _private_temporary_folder()
        if folder:
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        return numba.njit(cache=folder is not None, **_OPTIONS, **options)(function)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """For a part of another kernel's innermost loop, where a call would cost as much as the arithmetic."""
    return kernel(function, forceinline=True)


def _checksum(function: Callable[..., Any]) -> int:
    """numba watches only a kernel's own file, but a kernel holds code and constants from others too."""
    checksum = zlib.crc32(_LANES_SOURCE + Path(function.__code__.co_filename).read_bytes())
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if is_jitted(value):
            value = value.py_func.__qualname__
        if isinstance(value, np.ndarray | int | float | str | tuple):
            checksum = zlib.crc32(repr(np.asarray(value, object).tolist()).encode(), checksum)
    return checksum


def _private_temporary_folder() -> Path | None:
    """None if anyone else could write there, since cached kernels are code that will run."""
    try:
        folder = Path(tempfile.gettempdir()) / f"sfhcat-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None

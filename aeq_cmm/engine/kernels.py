"""How kernels are compiled, and the array types they share."""

import gc
import logging
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast
from uuid import uuid4

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.sources import module_digest

# Numba compiles a kernel again for each literal and each width of integer that it is passed. These casts prevent that.
if TYPE_CHECKING:
    wide, flag = int, bool
else:
    wide, flag = np.int64, np.bool_

_PACKAGE = Path(__file__).parent.parent
_thread_scratch = threading.local()
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function, cached on disk and free of the GIL.

    Kernels cannot allocate: their callers hand them every array. In return Numba counts no references, which
    on arrays that threads share would cost more than the arithmetic.

    `fastmath` is off, and so are fused multiply-adds. With them, a kernel rounds one way when it is freshly compiled
    and another way when it is read from the cache.
    """
    return _compiled(function, no_cfunc_wrapper=True, _nrt=False)


def inner(function: _Function, **options: Any) -> _Function:
    """Compile as `kernel` does, for a function that only kernels call.

    It gets no entry point from Python, which halves the time to compile it.
    """
    compile_on_use: Callable[..., Any] = register_jitable
    return cast("_Function", compile_on_use(_nrt=False, error_model="numpy", **options)(function))


def inlined(function: _Function) -> _Function:
    """Compile as `inner` does, for a step so short that a call would cost more than the step itself."""
    return inner(function, forceinline=True)


def lapack_kernel(function: _Function) -> _Function:
    """Compile as `kernel` does, for code that calls NumPy's linear algebra and so has to allocate."""
    return _compiled(function)


def _compiled(function: _Function, **options: Any) -> _Function:
    """Wrap a function with Numba, pointing Numba's cache at our own folder for that moment only."""
    settings = vars(numba.config)
    configured_folder = settings["CACHE_DIR"]
    folder = _cache_folder(function.__module__, configured_folder)
    settings["CACHE_DIR"] = folder
    try:
        return cast("_Function", numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function))
    finally:
        settings["CACHE_DIR"] = configured_folder


@cache
def _cache_folder(module: str, configured_folder: str) -> str:
    """Return the folder in which to cache a module's kernels, or an empty string if none can be written.

    Numba does not notice a change to a kernel that is called from another file, so each state of the sources gets its
    own folder.
    """
    package_cache = _PACKAGE / "__pycache__"
    stem = module.removeprefix("aeq_cmm.engine.")
    for place in filter(None, (configured_folder, str(package_cache), _user_cache())):
        folder = _of_any_length(Path(place, f"{stem}-{module_digest(module)}"))
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Test that it can be written. `tempfile` would retry for hours where Windows denies access.
            trial = folder / uuid4().hex
            trial.touch()
            trial.unlink()
            if place == str(package_cache):  # the other places are shared, so their old folders may still be in use
                for outdated in set(folder.parent.glob(f"{stem}-*")) - {folder}:
                    shutil.rmtree(outdated, ignore_errors=True)
            return str(folder)
    _FirstCompilation.message = (
        "Compiling the kernels, which takes up to a minute. No cache folder can be written, so every start repeats "
        "this. Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    return ""


def awaits_compiling(module: str) -> bool:
    """Say whether a module's kernels have a cache that is still empty."""
    folder = _cache_folder(module, vars(numba.config)["CACHE_DIR"])
    return bool(folder) and not any(Path(folder).glob("*/*.nbc"))


def _of_any_length(folder: Path) -> Path:
    """Return a folder in the form for which Windows has no limit of 260 characters. Numba's own names take 130."""
    text = os.path.abspath(folder)  # noqa: PTH100 - it also removes any '..', which that form does not allow
    if os.name != "nt" or text.startswith("\\\\?\\"):
        return folder
    return Path("\\\\?\\UNC" + text[1:] if text.startswith("\\\\") else "\\\\?\\" + text)


def _user_cache() -> str:
    """Return our folder among this user's caches, or an empty string for a user without a home folder."""
    default = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    with suppress(RuntimeError):
        caches = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or default
        return str(Path(caches, "aeq_cmm").expanduser())
    return ""


def offsets(sizes: Ints | Bools) -> Ints:
    """Return where each run starts when runs of these sizes lie back to back, and where the last one ends."""
    start = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=start[1:])
    return start


def runs(first: Ints, sizes: Ints) -> Ints:
    """Return the indices first[i], first[i] + 1, ... of runs of these sizes, back to back."""
    start = offsets(sizes)
    return np.repeat(first - start[:-1], sizes) + np.arange(start[-1])


def aligned(size: int, kind: Any = np.float64) -> Any:
    """Return an array of zeros that starts on a cache line."""
    padded = np.zeros(size + 64, kind)
    first = -padded.ctypes.data % 64 // padded.itemsize
    return padded[first:][:size]


def scratch(purpose: str, size: int) -> Floats:
    """Return an array that this thread may use until it next asks for one with the same purpose.

    Fresh arrays cost page faults at every call, above all on Dask's workers, which give memory back at once.
    """
    arrays = vars(_thread_scratch)
    if purpose not in arrays or len(arrays[purpose]) < size:
        arrays[purpose] = aligned(size + size // 4)
    return cast("Floats", arrays[purpose][:size])


def dot(left: Floats, right: Floats) -> float:
    """Return the inner product. This avoids BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i->", left, right))


def norm(vector: Floats) -> float:
    """Return the 2-norm."""
    return float(np.sqrt(dot(vector, vector)))


class _FirstCompilation(event.Listener):
    """A listener that announces the first compilation in a process.

    It also pauses the garbage collector during every compilation, where it would take a tenth of the time.
    """

    announced = False
    message = (
        "Compiling the kernels, which takes up to a minute. They are kept, so only the first use of each model, route "
        "method and output has to wait."
    )

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._was_collecting: list[bool] = []  # [depth of compilation]

    def on_start(self, event: object) -> None:
        self._was_collecting.append(gc.isenabled())
        gc.disable()
        if not _FirstCompilation.announced:
            _FirstCompilation.announced = True
            self._logger.warning(self.message)

    def on_end(self, event: object) -> None:
        if self._was_collecting and self._was_collecting.pop():
            gc.enable()

    def close(self) -> None:
        """Restart the garbage collector, as another thread may still be compiling and its end will not be heard."""
        if any(self._was_collecting):
            gc.enable()


@contextmanager
def on_compilation(logger: logging.Logger) -> Iterator[None]:
    """Log a warning, once in a process, if code in this context has to be compiled and is not in the cache."""
    with closing(_FirstCompilation(logger)) as listener, event.install_listener("numba:compile", listener):
        yield

"""How kernels are compiled, and the array types they share."""

import gc
import hashlib
import logging
import os
import re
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
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Words = NDArray[np.unsignedinteger[Any]]
Bools = NDArray[np.bool_]

# Numba compiles a kernel again for each literal and each width of integer that it is passed. These casts prevent that.
if TYPE_CHECKING:
    wide, flag = int, bool
else:
    wide, flag = np.int64, np.bool_

_PACKAGE = Path(__file__).parent.parent
_held = threading.local()
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function, cached on disk and free of the GIL.

    Kernels cannot allocate: their callers hand them every array. In return Numba counts no references, which
    on arrays that threads share would cost more than the arithmetic.

    No `fastmath`, not even fused multiply-adds: with them, a kernel rounds one way when fresh and another when cached.
    """
    return _compiled(function, no_cfunc_wrapper=True, _nrt=False)


def inner(function: _Function, **options: Any) -> _Function:
    """As `kernel`, for a function that only kernels call. It has no entry from Python, which halves its compilation."""
    compile_on_use: Callable[..., Any] = register_jitable
    return cast("_Function", compile_on_use(_nrt=False, error_model="numpy", **options)(function))


def inlined(function: _Function) -> _Function:
    """As `inner`, for a step so short that calling it would cost more than it does."""
    return inner(function, forceinline=True)


def lapack_kernel(function: _Function) -> _Function:
    """As `kernel`, for code that calls NumPy's linear algebra, and so has to allocate."""
    return _compiled(function)


def _compiled(function: _Function, **options: Any) -> _Function:
    settings = vars(numba.config)
    usual = settings["CACHE_DIR"]
    settings["CACHE_DIR"] = folder = _cache_folder(function.__module__, usual)
    try:
        return cast("_Function", numba.njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function))
    finally:
        settings["CACHE_DIR"] = usual


@cache
def _cache_folder(module: str, chosen: str) -> str:
    """Numba misses a change to a kernel that another file calls, so each state of the sources has its own folder.

    Empty if none can be written.
    """
    own = _PACKAGE / "__pycache__"
    for place in filter(None, (chosen, str(own), _user_cache())):
        folder = Path(place, f"{module}-{_digest(module)}")
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (trial := folder / uuid4().hex).touch()  # `tempfile` retries for hours where Windows denies access
            trial.unlink()
            for outdated in set(own.glob(f"{module}-*")) - {folder} if place == str(own) else ():  # others are shared
                shutil.rmtree(outdated, ignore_errors=True)
            return str(folder)
    _FirstCompilation.message = (
        "Compiling the kernels, which takes up to a minute. No cache folder can be written, so every start repeats "
        "this. Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    return ""


def _user_cache() -> str:
    """Our folder among this user's caches. Empty for a user without a home."""
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    with suppress(RuntimeError):
        caches = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or usual
        return str(Path(caches, "aeq_cmm").expanduser())
    return ""


@cache
def _digest(module: str) -> str:
    """Of a module's source, and that of all our modules which it imports."""
    path = _PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imports = re.findall(r"^from (aeq_cmm[\w.]*) import (.*)", source, re.MULTILINE)
    imported = "".join(
        _digest(f"{home}.{name}") + _digest(home) for home, names in imports for name in names.split(", ")
    )
    return hashlib.sha256((source + imported).encode()).hexdigest()[:12]


def offsets(sizes: Ints | Bools) -> Ints:
    """Where each of some back-to-back runs starts, and where the last one ends."""
    start = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=start[1:])
    return start


def runs(first: Ints, sizes: Ints) -> Ints:
    """The indices first[i], first[i] + 1, ... of runs of the given sizes, back to back."""
    start = offsets(sizes)
    return np.repeat(first - start[:-1], sizes) + np.arange(start[-1])


def aligned(size: int, kind: Any = np.float64) -> Any:
    """Zeros that start on a cache line."""
    room = np.zeros(size + 64, kind)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size]


def scratch(purpose: str, size: int) -> Floats:
    """An array that this thread may use until it next asks with the same purpose.

    Fresh arrays cost page faults at every call, above all on Dask's workers, which give memory back at once.
    """
    held = vars(_held)
    if purpose not in held or len(held[purpose]) < size:
        held[purpose] = aligned(size + size // 4)
    return cast("Floats", held[purpose][:size])


def dot(left: Floats, right: Floats) -> float:
    """The inner product, without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i->", left, right))


def norm(vector: Floats) -> float:
    """The 2-norm."""
    return float(np.sqrt(dot(vector, vector)))


class _FirstCompilation(event.Listener):
    """Announces it. The garbage collector rests meanwhile, as it would take a tenth of the time."""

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
        """Another thread may still be compiling, and its end will not be heard."""
        if any(self._was_collecting):
            gc.enable()


@contextmanager
def on_compilation(logger: logging.Logger) -> Iterator[None]:
    """Say so, once in a process, if anything inside has to be compiled rather than read from the cache."""
    with closing(_FirstCompilation(logger)) as listener, event.install_listener("numba:compile", listener):
        yield

"""How kernels are compiled, and the array types they share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function, cached on disk and free of the GIL.

    Kernels cannot allocate: their callers hand them every array. In return Numba counts no references, which
    on arrays that threads share would cost more than the arithmetic.
    """
    compile_ = numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, _nrt=False
    )
    return cast("_Function", compile_(function))


def offsets(sizes: Ints) -> Ints:
    """Where each of some back-to-back runs starts, and where the last one ends."""
    start = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=start[1:])
    return start


def runs(first: Ints, sizes: Ints) -> Ints:
    """The indices first[i], first[i] + 1, ... of runs of the given sizes, back to back."""
    start = offsets(sizes)
    return np.repeat(first - start[:-1], sizes) + np.arange(start[-1])


def dot(left: Floats, right: Floats) -> float:
    """The inner product, without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i->", left, right))


def norm(vector: Floats) -> float:
    """The 2-norm."""
    return float(np.sqrt(dot(vector, vector)))


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._unsaid = [announce]

    def on_start(self, event: object) -> None:
        while self._unsaid:
            self._unsaid.pop()()

    def on_end(self, event: object) -> None:
        pass


@contextmanager
def on_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if anything inside has to be compiled rather than read from the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):  # type: ignore[no-untyped-call]
        yield

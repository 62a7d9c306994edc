"""Rows of results, and ways to take them on a noisy machine."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import psutil


class Row(NamedTuple):
    """One line of the printed table."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_most(what: str, value: float, target: float, detail: str) -> Row:
    """A figure that should be low."""
    return Row(what, f"{value:.3g} ({detail})", f"at most {target:g}", value <= target)


def at_least(what: str, value: float, target: float, detail: str) -> Row:
    """A figure that should be high."""
    return Row(what, f"{value:.3g} ({detail})", f"at least {target:g}", value >= target)


def apart(flow: np.ndarray, reference: np.ndarray) -> float:
    """Σ|difference| / Σ flow."""
    return float(np.abs(flow - reference).sum() / reference.sum())


def medians(*trials: Callable[[], float], repeats: int = 5) -> list[float]:
    """Each trial's median. They take turns, so that a slow spell hits all alike, and the first turn is dropped."""
    turns = [[trial() for trial in trials] for _ in range(repeats + 1)]
    return [median(seconds) for seconds in zip(*turns[1:], strict=True)]


def peak_megabytes() -> float:
    """This process's greatest resident memory so far, where the system records it, or else its present one."""
    status, memory = Path("/proc/self/status"), psutil.Process().memory_info()
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return (int(found[1]) * 1024 if found else getattr(memory, "peak_wset", memory.rss)) / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function where nothing else has used memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()

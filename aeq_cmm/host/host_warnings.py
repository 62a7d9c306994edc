"""Keeping AequilibraE's needless warnings from the user during a stock run. Any that is not listed here is shown."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_NEEDLESS = re.compile(
    r"zero weight blend"  # a step of 0, which changes no skim
    r"|# Alert fw ex"  # a step of 0 that it has mended
    r"|Desired RGap of .* was NOT reached"  # we warn of that, with the remedy
    r"|Class .* demand could not be assigned"  # and of that, with the zones, and not at every iteration
    r"|Field\(s\) .* at least one NaN value"  # we have checked the fields that the run reads
    r"|Cost field .* has NaN values"  # we warn of empty fixed costs
)


@contextmanager
def without_needless_warnings() -> Iterator[None]:
    """Wrap AequilibraE's own work on inputs that we check."""
    loggers = [
        logger
        for name, logger in list(logging.Logger.manager.loggerDict.items())
        if name.startswith("aequilibrae") and isinstance(logger, logging.Logger)
    ]

    def is_needed(record: logging.LogRecord) -> bool:
        return not _NEEDLESS.match(record.getMessage())

    for logger in loggers:
        logger.addFilter(is_needed)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Found centroids not present")  # we name any trips that they lose
            yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_needed)

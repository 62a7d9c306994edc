"""What surrounds every command: its log, its errors and its exit status."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import LogHandler, are_wanted, show
from aeq_cmm.common.events import Failed

_REFUSED = 2
_NOT_CONVERGED = 3
_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class CommandGroup(click.Group):
    """Shows progress on standard error, and ends with a message where Python would print a traceback."""

    def invoke(self, ctx: click.Context) -> None:
        """Run the subcommand."""
        os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")  # Our progress lines replace AequilibraE's bars.
        # The libraries make a million lasting objects, which Python would search for garbage again and again.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        logger = logging.getLogger("aeq_cmm")
        console = LogHandler()
        level = logger.level
        logger.setLevel(logging.INFO)
        logger.addHandler(console)
        if are_wanted():  # so that the plugin knows that it is understood, even if the command crashes
            show(f"aeq_cmm {aeq_cmm.__version__}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", aeq_cmm.ConvergenceWarning)
                warnings.showwarning = console.show_warning
                super().invoke(ctx)
        except (aeq_cmm.InputError, OSError, MemoryError) as error:
            text = str(error) or "This computer ran out of memory."
            faults = error.faults if isinstance(error, aeq_cmm.InputError) else [text]
            show(Failed(text, tuple(faults)), is_aside=True)
            ctx.exit(_REFUSED)
        except click.UsageError as error:
            if not are_wanted():
                raise
            show(Failed(error.format_message(), (error.format_message(),)))
            ctx.exit(_REFUSED)
        except KeyboardInterrupt:
            show("Stopped. Earlier results are whole.", is_aside=True)
            ctx.exit(_INTERRUPTED)
        finally:
            logger.removeHandler(console)
            logger.setLevel(level)


def exit_if_unconverged(outcomes: Sequence[Any]) -> None:
    """End with the status that says so, unless all have converged."""
    if not all(outcome.converged for outcome in outcomes):
        sys.exit(_NOT_CONVERGED)

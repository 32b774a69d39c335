"""The `bayesvol` command. Each command imports what it needs, so that `--help` shows at once."""

import atexit
import gc
import io
import os
import sys

import typer

from bayesvol.cli import warning_log
from bayesvol.cli.commands import app
from bayesvol.cli.output import in_flags, one_line
from bayesvol.exceptions import BayesvolError

__all__ = ["app", "main"]


def main() -> None:
    """Run the command, showing each warning and any input error as one line."""
    atexit.register(gc.freeze)  # every file is closed by then, and collecting takes a second
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show is escaped
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warning_log.watched():
            status = app(sys.argv[1:] or ["--help"], "bayesvol", standalone_mode=False)
    except BrokenPipeError:  # the reader closed the pipe; avoid a second error at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (BayesvolError, OSError) as error:
        sys.exit(f"bayesvol: {one_line(in_flags(error))}")
    except (typer.Abort, KeyboardInterrupt):
        sys.exit(130)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage errors' base
            raise
        print(f"bayesvol: {one_line(error.format_message())}", file=sys.stderr)
        sys.exit(2)
    sys.exit(status or 0)

"""The command line. Heavy imports wait inside the commands, so that --help is instant."""

import atexit
import gc
import sys
import warnings

from bayescap.cli.commands import app
from bayescap.cli.output import as_flags
from bayescap.errors import BayescapError, BayescapWarning


def main() -> None:
    # Searching the libraries' objects for garbage, while importing and at exit, would take a good part of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Each command prints its result's stored warnings itself.
    warnings.simplefilter("ignore", BayescapWarning)
    try:
        # On Windows, Typer would take the ~ that begins a formula for a home folder. We expand it in paths alone.
        app(prog_name="bayescap", windows_expand_args=False)
    except BayescapError as error:
        print(f"Error: {as_flags(str(error))}", file=sys.stderr)
        sys.exit(2)

"""The `mse` command. Bad input exits with 2 and a failed run with 1, neither with a traceback."""

import os
import signal
import sys
from io import TextIOWrapper

from mse import waiting
from operating_models.common.errors import InputError, RunError


def main() -> None:
    from orchestration.cli.commands import app

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only slow the start
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may not fit the terminal's encoding
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with waiting.shown():
            app()
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)

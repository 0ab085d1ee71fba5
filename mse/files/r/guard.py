"""A program that ends R once its own input closes, as it does however the parent ends.

An idle R leaves by itself when its connection closes. One that is stuck in a user's loop would not.
"""

import signal
import sys
from contextlib import suppress

import psutil

_GRACE_SECONDS = 1


def main(pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process of a terminal
    with suppress(psutil.NoSuchProcess):
        r = psutil.Process(pid)
        sys.stdin.buffer.read()
        _, alive = psutil.wait_procs([r, *r.children(recursive=True)], _GRACE_SECONDS)
        for process in alive:
            with suppress(psutil.NoSuchProcess):
                process.kill()


if __name__ == "__main__":
    main(int(sys.argv[1]))

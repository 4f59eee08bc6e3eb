"""Waiting for another thread or process, with a deadline that only a hang reaches."""

import json
import os
import signal
import subprocess
import sys
import time

PATIENCE = 300


def wait_until(condition):
    """Return the first true value of a function."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


# Importing pyatom takes longer than most scripts, so one process does it and forks for each.
_SERVER = f"""
import json, os, signal, sys
if sys.platform == "linux":
    import pyatom
for line in sys.stdin:
    if not (child := os.fork()):
        break
    print("ended", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
else:
    sys.exit()

def ready():
    print("ready", os.getpid(), flush=True)

signal.alarm({PATIENCE})
code, *sys.argv[1:] = json.loads(line)
exec(code)
"""


class Scripts:
    """Runs scripts that are to be signalled, one at a time. Each calls `ready()` once."""

    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._server = subprocess.Popen([sys.executable, "-c", _SERVER], text=True, **pipes)
        self._child = None

    def _read(self, expected):
        word, number = self._server.stdout.readline().split()
        assert word == expected, (word, number)
        return int(number)

    def start(self, code, *arguments):
        """Start a script, and wait until it is ready."""
        print(json.dumps([code, *map(str, arguments)]), file=self._server.stdin, flush=True)
        self._child = self._read("ready")

    def end(self, number=None):
        """Send any running script a signal, by default SIGKILL, and return its exit status."""
        child, self._child = self._child, None
        if child:
            os.kill(child, number or signal.SIGKILL)
            return self._read("ended")
        return None

    def close(self):
        self._server.communicate()

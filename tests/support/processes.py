"""The command line as a process of its own, and a cluster without any."""

import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "subsetry"]


def interrupted(arguments, sign, stop=signal.SIGINT):
    """Send `stop` once stderr shows `sign`. Return the exit code, stdout and the rest of stderr."""
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL),
    ) as process:
        shown = b""
        while sign not in shown and (more := process.stderr.read1()):
            shown += more
        process.send_signal(stop)
        output, errors = process.communicate(timeout=70)
    return process.returncode, output, errors


def cluster_in_this_process(workers):
    """A Dask cluster on free ports of the loopback address, whose workers start at once."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )

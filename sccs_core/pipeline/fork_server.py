"""The process that loads the libraries once for a local run, and forks a copy for each job.

It reads no study and no data, so no job can leave anything behind for another. `warm_start.py` is
the command by which a job asks for its copy.
"""

import atexit
import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import psutil

from sccs_core import warm_start
from sccs_core.audit import software
from sccs_core.audit.runs.processes import kill_tree
from sccs_core.startup import collect_garbage_rarely
from sccs_core.study.schema import Study

SWITCH = "SCCS_WARM_START"
# Snakemake sets these to a job's threads, and the libraries read them as they are loaded.
_THREAD_VARIABLES = [
    *(f"{library}_NUM_THREADS" for library in ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
]
# By the start of a step's name, in the order of a run: the modules that it adds to those before.
# One that is missing costs only time, since the job then imports it. None may keep anything from
# a job's environment as it is imported, as `ipykernel.kernelapp` would.
_STAGES = {
    "audit.": ("sccs_core.pipeline.checked_job", "sccs_core.pipeline.jobs.audit", "filelock"),
    "fits.": ("numpy", "pandas", "scipy.sparse", "scipy.linalg", "sccs_core.pipeline.jobs.fits"),
    "checks.": ("scipy.optimize", "sccs_core.pipeline.jobs.checks", "statsmodels.stats.multitest"),
    "report.tables": ("sccs_core.report.conclusions",),
    "report.notebook": (
        *("papermill", "sccs_core.report.notebook.running", "ipykernel.ipkernel"),
        *("matplotlib.figure", "matplotlib.backends.backend_svg", "sccs_core.report.public"),
        "sccs_core.report.render.vector_files",
    ),
    "report.render": ("sccs_core.report.render.word",),
}
_SECONDS_BETWEEN_REAPINGS = 0.1


def offer(is_local: bool) -> None:
    """Let the jobs that this process starts from now on use a server, or keep them from it."""
    # Forking after these libraries are loaded is unsafe on macOS, and impossible on Windows.
    if is_local and sys.platform == "linux" and os.environ.get(SWITCH) != "0":
        with suppress(OSError):
            os.environ[warm_start.ADDRESS_VARIABLE] = _address_of_server()
    else:
        os.environ.pop(warm_start.ADDRESS_VARIABLE, None)


@cache
def _address_of_server() -> str:
    # An abstract socket leaves no file behind. Jobs queue at it while the server starts.
    address = f"sccs-{uuid.uuid4().hex}"
    # The notebook's kernel asks for this seed.
    environment = {"PYTHONHASHSEED": "0", **os.environ} | dict.fromkeys(_THREAD_VARIABLES, "1")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{address}")
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        server = subprocess.Popen(
            command, env=environment, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]
        )
    atexit.register(_stop, server)
    return address


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with suppress(psutil.Error):
        kill_tree(psutil.Process(server.pid))
    server.communicate()


class _Server:
    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._conditions = listener, warm_start.conditions()
        self._stamp = software.stamp()
        self._copies: set[int] = set()
        # While one stage of the run is at work, the modules of the next are loaded.
        self._ahead: list[str] = []
        # Matplotlib would read settings from the working folder.
        os.chdir("/")
        software.installed()
        Study.model_rebuild()

    def serve(self) -> tuple[socket.socket, dict[str, Any]]:
        """It returns only in a copy, with the connection and the request of that copy's job."""
        while True:
            seconds = 0 if self._ahead else _SECONDS_BETWEEN_REAPINGS
            ready = select.select([sys.stdin, self._listener], [], [], seconds)[0]
            self._copies = {pid for pid in self._copies if not os.waitpid(pid, os.WNOHANG)[0]}
            if sys.stdin in ready:
                # The leader holds the other end and writes nothing, so it has died.
                kill_tree(psutil.Process())
            elif ready:
                connection = self._listener.accept()[0]
                if request := self._forked_for(connection):
                    return connection, request
                connection.close()
            elif self._ahead:
                _load(self._ahead.pop(0))

    def _forked_for(self, connection: socket.socket) -> dict[str, Any] | None:
        """The request, in the copy. A job that gets no copy runs by itself."""
        streams: list[int] = []
        try:
            if not warm_start.is_own(connection):
                return None
            streams = socket.recv_fds(connection, 1, len(warm_start.STREAMS))[1]
            with connection.makefile("rb") as lines:
                request = json.loads(lines.readline())
            if request["conditions"] != self._conditions:
                return None
            self._load_for(request["arguments"][1])
            # What was loaded has to be the code that is there now, which the fingerprints describe.
            if software.stamp() != self._stamp:
                return None
            # The collector would write to every object, and so copy the memory that is shared.
            gc.freeze()
            if pid := os.fork():
                self._copies.add(pid)
                return None
            for stream, place in zip(streams, warm_start.STREAMS, strict=True):
                os.dup2(stream, place)
            self._listener.close()
            return request
        except (OSError, ValueError):
            return None
        finally:
            for stream in streams:
                os.close(stream)

    def _load_for(self, step: str) -> None:
        stages = list(_STAGES.values())
        for place, start in enumerate(_STAGES):
            if step.startswith(start):
                for module in (module for stage in stages[: place + 1] for module in stage):
                    _load(module)
                self._ahead += [name for stage in stages[place + 1 : place + 2] for name in stage]


def _load(module: str) -> None:
    # It is for the job that needs a broken module to report it.
    with suppress(Exception):
        import_module(module)


def _take_over(connection: socket.socket, request: dict[str, Any]) -> None:
    """Become the process that asked, and die with it."""
    import fcntl

    # The other end sends no more. When it closes, the system kills this process, whatever it does.
    fcntl.fcntl(connection, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(connection, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(connection, fcntl.F_SETFL, fcntl.fcntl(connection, fcntl.F_GETFL) | os.O_ASYNC)
    os.chdir(request["folder"])
    os.umask(request["umask"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None
    connection.sendall(warm_start.ACCEPTED)


def main() -> None:
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    answer: list[Any] = []

    def send_exit_code() -> None:
        if answer:
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            answer[0].sendall(bytes([answer[1]]))
            os._exit(answer[1])

    # Handlers run from the last to the first, so the job's own have ended by then.
    atexit.register(send_exit_code)
    collect_garbage_rarely()
    connection, request = _Server(socket.socket(fileno=int(sys.argv[1]))).serve()
    signal.signal(signal.SIGINT, on_interrupt)
    _take_over(connection, request)
    answer += [connection, 1]
    try:
        warm_start.run_module(request["arguments"])
    except SystemExit as end:
        answer[1] = end.code % 256 if isinstance(end.code, int) else int(end.code is not None)
        raise
    answer[1] = 0


if __name__ == "__main__":
    main()

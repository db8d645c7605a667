"""`python -m sccs_core.warm_start MODULE ARGUMENT...` does what `python -m MODULE` does, sooner.

A local run keeps a process that has the libraries loaded (`pipeline/fork_server.py`). This command
asks it for a copy of itself, which gets this process's arguments, folder, environment and streams,
and dies if this process does. Where there is no such copy to be had, the module runs here.
"""

# pathlib would add to the start of every job.
# ruff: noqa: PTH109, PTH115, PTH123

import json
import os
import socket
import struct
import sys
from contextlib import suppress

ADDRESS_VARIABLE = "_SCCS_FORK_SERVER"
ACCEPTED = b"+"
STREAMS = (0, 1, 2)
_SECONDS_TO_CLEAN_UP = 5


def warm_command(module: str) -> list[str]:
    return [sys.executable, "-P", "-m", "sccs_core.warm_start", module]


def conditions() -> list[object]:
    """What a process fixes at its start or inherits, and so has to be the same in the server."""
    variables = {"PYTHONHASHSEED": "0"} | {
        name: value
        for name, value in os.environ.items()
        if name.startswith(("PYTHON", "LD_")) or name.endswith("_THREADS")
    }
    variables.pop("PYTHONPATH", None)
    confinement: list[object] = [os.nice(0), sorted(os.sched_getaffinity(0))]
    with suppress(OSError):
        confinement.append(os.readlink("/proc/self/ns/mnt"))
    for name in ("limits", "cgroup"):
        with suppress(OSError), open(f"/proc/self/{name}") as file:
            confinement.append(file.read())
    return [sys.executable, list(sys.path), variables, confinement]


def is_own(connection: socket.socket) -> bool:
    """Whether this user is at the other end. Any user of the machine can see the address."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("iII", credentials)[1] == os.geteuid()


def _accepted_request(address: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    with suppress(OSError):
        connection.connect(f"\0{address}")
        if is_own(connection):
            os.umask(umask := os.umask(0o077))
            request = {
                "conditions": conditions(),
                "arguments": sys.argv[1:],
                "folder": os.getcwd(),
                "environment": dict(os.environ),
                "umask": umask,
            }
            socket.send_fds(connection, [b" "], STREAMS)
            connection.sendall(json.dumps(request).encode() + b"\n")
            if connection.recv(1) == ACCEPTED:
                return connection
    connection.close()
    return None


def _exit_code(connection: socket.socket) -> int:
    try:
        answer = connection.recv(1)
    except KeyboardInterrupt:
        # A terminal interrupts the copy too, which then removes its temporary files.
        connection.settimeout(_SECONDS_TO_CLEAN_UP)
        with suppress(OSError, KeyboardInterrupt):
            connection.recv(1)
        return 130
    if not answer:
        print("Error: a job was killed, as happens when memory runs out.", file=sys.stderr)
    return answer[0] if answer else 1


def run_module(arguments: list[str]) -> None:
    import runpy

    sys.argv = arguments
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)


def main() -> None:
    address = os.environ.get(ADDRESS_VARIABLE)
    if address and (connection := _accepted_request(address)):
        sys.exit(_exit_code(connection))
    run_module(sys.argv[1:])


if __name__ == "__main__":
    main()

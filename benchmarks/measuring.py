"""A process's CPU seconds and peak memory, and the verdict on each target."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")

# Text files of millions of intervals would take longer to write and read than the fits do.
READ_TABLE = """
read_table <- function(name) {
  files <- list.files(file.path(commandArgs(TRUE)[1], name), full.names = TRUE)
  columns <- lapply(files, function(file) readBin(file, "double", file.size(file) / 8))
  as.data.frame(setNames(columns, basename(files)))
}
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    estimates: np.ndarray


def timed(work: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    """The CPU seconds of the quickest run. No run's result is held while the next is made."""
    seconds = []
    for _ in range(repeats):
        result, started = None, time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def run(label: str, *command: object) -> tuple[bytes, float, float]:
    """What the command prints, its CPU seconds, and its peak memory in gigabytes.

    A process starts from the peak memory of the one that made it, so measure before building data.
    """
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed.")
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def measure(label: str, *command: object) -> Measured:
    """The command prints its fastest time and then its estimates."""
    printed, _, gigabytes = run(label, *command)
    seconds, *estimates = map(float, printed.split())
    return shown(label, Measured(seconds, gigabytes, np.array(estimates)))


def shown(label: str, measured: Measured) -> Measured:
    print(f"{label:56}{measured.seconds:9.3f} s{measured.gigabytes:7.2f} GB", flush=True)
    return measured


def write_table(folder: Path, columns: Mapping[str, ArrayLike]) -> None:
    """For R's `read_table`."""
    folder.mkdir()
    for name, values in columns.items():
        np.asarray(values, dtype=float).tofile(folder / name)


def all_met(targets: Mapping[str, bool]) -> bool:
    for target, met in targets.items():
        print(f"{target}: {'met' if met else 'missed'}")
    return all(targets.values())

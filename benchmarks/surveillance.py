"""The vaccine-safety methods, each as a share of the time that the workflow takes to render.

Usage: python benchmarks/surveillance.py
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from sccs_core.models.sequential import Limits, flat_design
from sccs_core.models.temporal_scan import EventDays, find_cluster
from sccs_core.study.sections.scan import Scan

EXAMPLE = Path(__file__).resolve().parents[1] / "config" / "studies" / "vaccine.yaml"
SCCS = Path(sys.executable).with_name("sccs")
EVENTS = 1_000


def boundary() -> None:
    """With a look after every event, which is the slowest case."""
    _, design = flat_design(Limits(EVENTS), z=1)
    design.performance(2)


def scan() -> None:
    """Of days 1 to 56. Each event has weights of its own, which is the slowest case."""
    rng, settings = np.random.default_rng(1), Scan.model_validate({"days": 56})
    weights = rng.uniform(1, 2, (EVENTS, settings.length))
    days = EventDays.of(rng.integers(0, settings.length, EVENTS), weights)
    windows = np.array(list(settings.windows())) - 1
    assert find_cluster(days, windows, settings.min_events, settings.replicates, rng)


TASKS: dict[str, Callable[[], None]] = {
    f"A boundary for {EVENTS:,} events, with its power": boundary,
    f"9,999 replicates of a scan of {EVENTS:,} events": scan,
}


def seconds(task: Callable[[], None]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def render_seconds(results: Path) -> float:
    """From the end of the example's notebook to the end of its render, as its ledger has them."""
    command = [SCCS, "run", EXAMPLE, "--results", results, "--cores=2", "--renderer=pandoc"]
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    ledger = results / EXAMPLE.stem / "audit" / "ledger.jsonl"
    ended = {
        entry["details"].get("step"): datetime.fromisoformat(entry["time"])
        for entry in map(json.loads, ledger.read_text().splitlines())
    }
    return (ended["render"] - ended["notebook"]).total_seconds()


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        render = render_seconds(Path(scratch))
    print(f"The workflow renders the report of the vaccine example in {render:.1f} s.")
    times = {name: seconds(task) for name, task in TASKS.items()}
    for name, taken in times.items():
        print(f"{name}: {taken:.2f} s, {taken / render:.3f} times the render")
    is_met = max(times.values()) < render
    print(f"The target is less than the render: {'met' if is_met else 'missed'}")
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())

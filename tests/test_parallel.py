"""Work in blocks gives the same bytes for any number of threads, and says how far it has come."""

import pickle
import re
import threading

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sccs_core import SCCS, parallel, progress
from sccs_core.design import cells
from sccs_core.models.conditional import likelihood

COLUMNS = {name: name for name in ("case", "start", "end", "event")}


def fitted(age_step, firth):
    rng = np.random.default_rng(1)
    start = rng.integers(0, 300, 900)
    end = np.sort(start + rng.integers(100, 400, 900))
    start = np.minimum(start, end - 100)
    days = {name: rng.integers(start, end + 1) for name in ("event", "dose")}
    data = pd.DataFrame({"case": np.arange(900), "start": start, "end": end, **days})
    exposures = {"vaccine": {"start": "dose", "windows": {"early": [0, 9], "late": [10, 29]}}}
    age = {"cuts": list(range(50, 550, age_step))}
    settings = {"exposures": exposures, "age": age, "inference": {"firth": firth}}
    return SCCS(data, columns=COLUMNS, **settings).fit()


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(cells, "STRATA_PER_BATCH", 100)
    monkeypatch.setattr(likelihood, "STRATA_IN_BLOCK", 200)


@pytest.mark.parametrize(("age_step", "firth"), [(100, False), (10, False), (10, True)])
def test_a_fit_has_the_same_bytes_for_any_number_of_threads(age_step, firth, request, monkeypatch):
    in_one_block, results = fitted(age_step, firth), []
    request.getfixturevalue("small_blocks")
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        result = fitted(age_step, firth)
        numbers = result.params, result.conf_int(), result.cov_params(), result.llf
        results.append([np.asarray(values).tobytes() for values in numbers])
    assert results[0] == results[1] == results[2]
    restored = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(restored.tidy(), in_one_block.tidy(), rtol=1e-7)


def test_the_linear_algebra_has_one_thread_in_a_fit_and_its_own_number_afterwards(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during, solve = set(), np.linalg.solve
    monkeypatch.setattr(
        np.linalg, "solve", lambda *parts: during.update(threads()) or solve(*parts)
    )
    with threadpool_limits(2, "blas"):
        before = threads()
        fitted(400, False).cov_params()
        assert (during, threads()) == ({1}, before)


def test_blocks_run_at_once_and_come_back_in_order(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    second_is_done = threading.Event()

    def work(block):
        assert block or second_is_done.wait(30)
        second_is_done.set()
        return block, np.geterr()["over"]

    with np.errstate(over="ignore"):
        results = list(parallel.in_order(work, range(6), "testing"))
    assert results == [(block, "ignore") for block in range(6)]


@pytest.mark.parametrize(
    ("stated", "threads"), [("3", 3), ("4,2", 4), ("64", 8), ("0", 2), ("x", 2)]
)
def test_the_number_of_threads(stated, threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    monkeypatch.setattr(parallel.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    assert parallel.thread_count() == threads


@pytest.mark.usefixtures("small_blocks")
def test_the_notes_of_progress_hold_only_a_task_and_a_share(monkeypatch):
    notes = []
    monkeypatch.setattr(progress, "note", notes.append)
    fitted(100, False)
    assert {"cutting the cases' time, 100%", "pass 2 over the cases, 40%"} < set(notes)
    form = r"((cutting the cases' time|pass \d+ over the cases), \d+%)?"
    assert all(re.fullmatch(form, note) for note in notes)
    assert notes[-1] == ""

"""A forked job is what a new process would be, and is refused where it would not."""

import json
import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from support import ROOT

from sccs_core.audit import software
from sccs_core.warm_start import ADDRESS_VARIABLE, warm_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks its jobs")

LEADER = f"""
import os, sys
from sccs_core.pipeline import fork_server
fork_server.offer(is_local=True)
print(os.environ["{ADDRESS_VARIABLE}"], flush=True)
sys.stdin.read()
"""
JOB = """
import json, os, sys
is_forked = "sccs_core.audit.software" in sys.modules
seen = [sys.argv[1:], os.getcwd(), os.environ.get("WORD"), hasattr(json, "left_behind")]
json.left_behind = True
print(json.dumps([is_forked, os.getpid(), seen]), flush=True)
print("To the terminal", file=sys.stderr)
exec(sys.stdin.read())
"""


class Leader:
    """The process that leads a run, with its own copy of the code."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "sccs_core", folder / "sccs_core")
        (folder / "job.py").write_text(JOB)
        threads = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")
        names = ["VECLIB_MAXIMUM_THREADS", *(f"{name}_NUM_THREADS" for name in threads)]
        self.environment = os.environ | dict.fromkeys(names, "1") | {"PYTHONPATH": str(folder)}
        self.environment.pop("SCCS_WARM_START", None)
        self.process = self._start([sys.executable, "-P", "-c", LEADER])
        self.environment[ADDRESS_VARIABLE] = self.process.stdout.readline().strip()

    def _start(self, command, **variables):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        environment = self.environment | variables
        return subprocess.Popen(command, cwd=self.folder, env=environment, text=True, **pipes)

    def job(self, *prefix, **variables):
        """A job that waits for its code, whether it is forked, its worker, and what it sees."""
        job = self._start([*prefix, *warm_command("job"), "it's \u00e9"], **variables)
        is_forked, pid, seen = json.loads(job.stdout.readline())
        return job, is_forked, psutil.Process(pid), seen

    def forks(self, *prefix, **variables):
        job, is_forked, *_ = self.job(*prefix, **variables)
        job.communicate()
        assert job.returncode == 0
        return is_forked


@pytest.fixture(scope="module")
def leader(tmp_path_factory):
    leader = Leader(tmp_path_factory.mktemp("leader"))
    yield leader
    leader.process.communicate()


def have_ended(*processes):
    """An orphan stays a zombie where nothing reaps it."""
    for _ in range(300):
        alive = psutil.wait_procs(processes, timeout=0.1)[1]
        if all(process.as_dict(["status"])["status"] == "zombie" for process in alive):
            return True
    return False


@pytest.mark.parametrize(("code", "exit_code"), [("", 0), ("sys.exit(2)", 2), ("1 / 0", 1)])
def test_a_job_has_its_own_surroundings_and_exit_code(leader, code, exit_code):
    job, is_forked, _, seen = leader.job(WORD=code)
    assert is_forked
    assert seen == [["it's \u00e9"], str(leader.folder), code, False]
    said = job.communicate(code)[1]
    assert (job.returncode, said.splitlines()[0]) == (exit_code, "To the terminal")


def test_a_job_that_is_killed_takes_its_worker_with_it_even_in_compiled_code(leader):
    job, _, worker, _ = leader.job()
    job.stdin.write("sum(range(10**14))")
    job.stdin.close()
    job.kill()
    job.wait()
    assert have_ended(worker)


def test_a_worker_that_is_killed_fails_its_job(leader):
    job, _, worker, _ = leader.job()
    worker.kill()
    assert "memory runs out" in job.communicate()[1]
    assert job.returncode == 1


def test_a_job_with_other_threads_paths_or_limits_runs_by_itself(leader):
    assert not leader.forks(OPENBLAS_NUM_THREADS="2")
    assert not leader.forks(PYTHONPATH=f"{leader.folder}{os.pathsep}{leader.folder / 'more'}")
    assert not leader.forks("sh", "-c", 'ulimit -t 1000 && exec "$@"', "sh")
    assert leader.forks()


def test_after_a_change_of_code_or_the_leader_s_death_no_job_is_forked(tmp_path):
    leader = Leader(tmp_path)
    job, is_forked, worker, _ = leader.job()
    assert is_forked
    # The same bytes at the same time, as when an edit is undone.
    shutil.copy2(ROOT / "sccs_core/text.py", tmp_path / "sccs_core/text.py")
    assert not leader.forks()
    server = worker.parent()
    leader.process.send_signal(signal.SIGKILL)
    leader.process.communicate()
    assert have_ended(server, worker)
    job.communicate()
    assert job.returncode == 1
    assert not leader.forks()


def test_the_software_is_hashed_again_once_it_is_touched(tmp_path, monkeypatch):
    before = software.installed_now()
    assert software.installed_now() is before
    (tmp_path / "sccs_core").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(software, "PACKAGE", tmp_path / "sccs_core")
        fingerprints = set()
        for text in ("a = 1", "a = 22"):
            (tmp_path / "sccs_core/rule.py").write_text(text)
            fingerprints.add(software.installed_now().fingerprint)
    assert len(fingerprints - {before.fingerprint}) == 2
    assert software.installed_now() == before

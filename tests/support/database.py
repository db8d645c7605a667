"""Studies of the example database, and a PostgreSQL server of the tests' own."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import yaml

from support import ROOT

EXAMPLE = ROOT / "data/simulated-omop"
DRUG, BLEED = 2000000001, 2000000101
_FOUND = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
POSTGRESQL = next((Path(path).resolve().parent for path in _FOUND if path), None)


def database_study(folder, database=EXAMPLE, outcomes=None, exposure=None, **settings):
    place = database if isinstance(database, dict) else str(database)
    drug = {"concepts": DRUG, "windows": {"pre": [-30, -1], "on": [1, "end"]}} | (exposure or {})
    data = {"database": place, "outcomes": outcomes or {"bleed": BLEED}} | settings.pop("data", {})
    path = folder / f"{settings.pop('name', 'study')}.yaml"
    study = {"data": data, "exposures": {"drug": drug}} | settings
    path.write_text(yaml.safe_dump(study, sort_keys=False), "utf-8")
    return path


def tables_in(folder):
    """With whole numbers and dates for types."""
    tables = {}
    for file in sorted(folder.glob("*.csv*")):
        table = pd.read_csv(file, dtype_backend="pyarrow")
        dates = [name for name in table if name.endswith("_date")]
        tables[file.name.partition(".")[0]] = table.astype(dict.fromkeys(dates, "date32[pyarrow]"))
    return tables


def with_open_ends(folder, infinity):
    """The example, where some periods and eras last to its last day, or else to `infinity`."""
    folder.mkdir()
    tables = {name: table.astype(object) for name, table in tables_in(EXAMPLE).items()}
    periods, eras = tables["observation_period"], tables["drug_era"]
    last_day = periods["observation_period_end_date"].max()
    is_open = (periods["observation_period_end_date"] < last_day) & (periods.index % 3 == 0)
    is_open &= ~periods["person_id"].duplicated(keep=False)
    periods.loc[is_open, "observation_period_end_date"] = "infinity" if infinity else last_day
    eras.loc[::40, "drug_era_end_date"] = "infinity" if infinity else last_day
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


@contextmanager
def postgresql(password):
    """Yields its port on the loopback interface. The superuser is `owner`."""
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        Path(folder, "password").write_text(password)
        for path in (folder, f"{folder}/password") if user else ():
            shutil.chown(path, user)

        def run(program, *arguments):
            command = [POSTGRESQL / program, "--pgdata", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run(
            "initdb",
            "-U",
            "owner",
            "--auth=scram-sha-256",
            "--pwfile=password",
            "--no-sync",
            "--no-locale",
            "--encoding=UTF8",
        )
        free.close()
        settings = f"-h 127.0.0.1 -p {port} -c unix_socket_directories= -c fsync=off"
        run("pg_ctl", "start", "--wait", "--log", "log", "-o", settings)
        try:
            yield port
        finally:
            run("pg_ctl", "stop", "--mode", "immediate")

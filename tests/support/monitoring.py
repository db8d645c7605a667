"""A small monitored study, and its looks."""

import pandas as pd

from support import sccs, write_study
from support.steps import NO_DEFAULTS

DESIGN = {
    "exposures": {"vax": {"start": "vax", "windows": {"risk": [1, 10]}}},
    "population": {"risk_interval": {"exposure": "vax", "control": [[11, 30]]}},
    "monitoring": {"max_events": 50, "lag": 5},
}


def extract():
    """With looks on days 100, 200 and 300, this is the stored case `spending_signal`."""
    delays = [3, 3, 20, 20, 20], [3, 3, 3, 3, 20, 20], [3, 3, 3, 3, 3, 20, 20]
    rows = [
        {"vax": (dose := 100 * look + 10 + place), "event": dose + delay}
        for look, of_look in enumerate(delays)
        for place, delay in enumerate(of_look)
    ]
    return pd.DataFrame(rows).assign(
        case=lambda rows: "Zq" + rows.index.astype(str), start=1, end=400
    )


def monitored(folder, table=None, **settings):
    table = extract() if table is None else table
    path = write_study(folder, table, **DESIGN | NO_DEFAULTS | settings)
    assert command("lock", path).exit_code == 0
    return path


def command(name, study, *options):
    return sccs(name, study, "--results", study.parent / "results", *options)


def results_of(study):
    return study.parent / "results" / study.stem


def looks(study, *days):
    """Take a look on each day, and give the table."""
    for day in days:
        taken = command("look", study, "--as-of", day)
        assert taken.exit_code == 0, taken.output
    return pd.read_csv(results_of(study) / "tables/looks.csv")


def refused_look(study, day):
    taken = command("look", study, "--as-of", day)
    assert taken.exit_code == 2, taken.output
    return taken.stderr

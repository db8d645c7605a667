"""The second route agrees with a sound first one, and catches a faulty one."""

import ast
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, ROOT, cases, write_study

from sccs_core.analysis.cross_check import comparison, second_route_fit
from sccs_core.design.exposure_factor import ExposureFactor
from sccs_core.estimation.formatting import format_data
from sccs_core.models.conditional.fit import ConditionalFit
from sccs_core.pipeline.__main__ import main
from sccs_core.pipeline.jobs import fits
from sccs_core.study.plan import PRIMARY, load_plan, plan_to_json


def checked(path):
    return comparison.cross_check(format_data(load_plan(path)[PRIMARY]))


def random_study(folder, seed):
    """Often so sparse that some terms have no estimate."""
    rng = np.random.default_rng(seed)
    table = cases(int(rng.choice([12, 30, 90])), seed, types=2)
    table["vax2"] = table["vax"] + rng.integers(5, 90, len(table))
    table["drug"] = rng.integers(1, 400, len(table))
    table["stop"] = table["drug"] + rng.integers(0, 120, len(table))
    table["born"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["case"] * 3, "D")
    again = table.head(9).assign(event=rng.integers(30, 450, 9), type=rng.integers(1, 3, 9))
    table = pd.concat([table, again]).drop_duplicates(["case", "event"])
    vax = {"start": ["vax", "vax2"], "windows": {"pre": [-14, -1], "a": [0, 6], "b": [7, 41]}}
    options = {"doses": "separate", "by": "sex", "overlap": "latest"}
    vax |= {key: value for key, value in options.items() if rng.random() < 0.3}
    drug = {
        "start": "drug",
        "end": "stop",
        "windows": {"on": [0, "end"], "off": ["end+1", "end+20"]},
    }
    extras = {
        "age": {"cuts": [150, 300]},
        "season": {"cuts": ["Apr", "Oct"]},
        "calendar": {"cuts": ["2020-11-01"]},
        "interactions": [["vax", "drug"]],
        "events": "first",
    }
    settings = {key: value for key, value in extras.items() if rng.random() < 0.5}
    settings["model"] = str(
        rng.choice(["common", "type_exposure", "type_exposure_age", "separate"])
    )
    data = {"columns": COLUMNS | {"event_type": "type", "birth": "born"}}
    return write_study(folder, table, data=data, exposures={"vax": vax, "drug": drug}, **settings)


@pytest.mark.parametrize("seed", [*range(10), 210])
def test_the_routes_agree_on_random_studies(tmp_path, seed):
    table = checked(random_study(tmp_path, seed))
    assert table["agrees"].all()


def test_the_routes_agree_on_a_quantity(tmp_path):
    days = np.arange(-5, 520)
    heat = pd.DataFrame({"day": days, "heat": np.random.default_rng(0).normal(size=len(days))})
    heat.to_csv(tmp_path / "heat.csv")
    quantity = {"file": "heat.csv", "day": "day", "value": "heat", "lags": [0, 1]}
    table = checked(write_study(tmp_path, cases(25), quantities={"heat": quantity}))
    assert list(table["agrees"]) == [1] * 4


def test_both_routes_take_the_same_sample_of_a_large_study(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "MAX_CASES", 50)
    table = checked(write_study(tmp_path, cases(200)))
    assert list(table[["sampled", "agrees", "person_days"]].iloc[0]) == [1, 1, 50 * 28]


def wrong_error(monkeypatch):
    sound = ConditionalFit.estimate

    def estimate(*arguments, **options):
        found = sound(*arguments, **options)
        return replace(found, se=found.se * 1.01)

    monkeypatch.setattr(ConditionalFit, "estimate", estimate)


def wrong_cut(monkeypatch):
    sound = ExposureFactor.__init__

    def a_day_short(self, name, levels, *others, **options):
        window = replace(levels[0].window, last=replace(levels[0].window.last, offset=26))
        sound(self, name, (replace(levels[0], window=window),), *others, **options)

    monkeypatch.setattr(ExposureFactor, "__init__", a_day_short)


@pytest.mark.parametrize("fault", [wrong_error, wrong_cut])
def test_a_fault_in_the_first_route_fails_the_step(tmp_path, monkeypatch, capsys, fault):
    plan, data, log, output = (tmp_path / name for name in ("plan", "data", "log", "output"))
    plan.write_text(plan_to_json(load_plan(write_study(tmp_path, cases(), exposures=RISK))))
    fits.format(plan, data, tmp_path / "counts")
    fault(monkeypatch)
    assert main("checks.cross_check", *map(str, (log, data, output))) == 1
    assert "disagrees" in capsys.readouterr().err
    assert not output.exists()


def test_the_second_route_imports_no_cutting_or_fitting_code():
    paths = list((ROOT / "sccs_core/analysis/cross_check").glob("second_route_*.py"))
    assert len(paths) == 2
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {node.name for node in nodes if isinstance(node, ast.alias)}
    ours = {name.removeprefix("sccs_core.") for name in modules if name.startswith("sccs_core")}
    # It may read the study file and the type that holds the cases, and nothing that works on them.
    assert {name for name in ours if not name.startswith("study.")} == {"arrays", "sources.series"}


@pytest.mark.parametrize("seed", [0, 1, 2, 210])
def test_the_routes_agree_from_the_start_that_wide_designs_take(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(second_route_fit, "_MAX_TERMS_FROM_ZERO", 0)
    assert checked(random_study(tmp_path, seed))["agrees"].all()

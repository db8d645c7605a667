"""`sccs simulate`: its files, its replicates and its refusals."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from support import COLUMNS, RISK, code_blocks, fitted, sccs, write_study

from sccs_core.simulation.performance import performance
from sccs_core.simulation.replicates import NAMES, run_replicates
from sccs_core.study.plan import load_plan

SIMULATED = {"simulated": True}
TRIPLED = {"effects": {"vax": {"windows": {"risk": 3}}}}
WINDOWS = {"windows": {"risk": [0, 27]}}
LASTING = {"windows": {"risk": [0, "end"]}}
NO_EVENT = {"case": "case", "start": "start", "end": "end"}


def summary(path, replicates=2):
    run = sccs("simulate", path, "--replicates", replicates, "--csv")
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


def dispensed(**rule):
    exposure = {"table": {"file": "rx.csv"}, "start": "day", "dispensings": rule}
    return {"exposures": {"vax": exposure | LASTING}}


LAYOUTS = {
    "one row an event": {},
    "packed": {"data": {"file": "x.tsv.gz"}},
    "parquet": {"data": {"file": "x.parquet"}},
    "doses in rows": {"exposures": {"vax": {"start": "day", "dose_number": "n"} | WINDOWS}},
    "doses in columns": {"exposures": {"vax": {"start": ["a", "b"], "end": ["c", "d"]} | LASTING}},
    "outcomes in columns": {"data": {"columns": NO_EVENT, "event_columns": {"a": "x", "b": "y"}}},
    "birth": {"data": {"columns": COLUMNS | {"birth": "born", "censor": "left"}}},
    "season": {"season": {"cuts": ["Mar", "Oct"]}},
    "study dates alone": {
        "data": {"columns": {"case": "case", "event": "event", "birth": "born"}},
        "population": {"study_start": "2019-01-01", "study_end": "2020-06-30"},
        "age": {"unit": "years", "cuts": [60, 70]},
    },
    "subgroup": {"population": {"subgroup": {"sex": "F"}}, "age": {"cuts": [99], "by": "site"}},
    "ranges": {"population": {"subgroup": {"bmi": {"to": 30}, "seen": {"from": "2020-01-01"}}}},
    "event table": {"data": {"event_table": {"file": "events.csv", "case": "id"}}},
    "brands in one column": {
        "exposures": {
            name: {"start": "day", "code": "brand", "codes": [name]} | WINDOWS
            for name in ("vax", "other")
        }
    },
    "supplies in weeks": dispensed(duration="n", unit="weeks", stockpile=True, grace=7),
    "supplies in months": dispensed(duration="n", unit="months", gap=40),
    "assumed supplies": dispensed(when_missing="assume", assumed_days=30),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_study_reads_its_extract_which_is_replicate_one(tmp_path, layout):
    settings = dict(LAYOUTS[layout])
    simulation = {"cases": 1500, "events": TRIPLED, "exposures": {"vax": {"episodes": 2}}}
    data = SIMULATED | settings.pop("data", {})
    path = write_study(tmp_path, data=data, simulation=simulation, **settings)
    run = sccs("simulate", path)
    assert run.exit_code == 0, run.stderr
    replicate = run_replicates(load_plan(path), [1]).query("kind == 'risk'")
    written = fitted(path).merge(replicate[["model"]].drop_duplicates())
    np.testing.assert_allclose(written["log_ri"], replicate["log_ri"], rtol=0, atol=1e-12)
    truth = np.log(np.where(written["exposure"] == "vax", 3, 1))
    assert (abs(written["log_ri"] - truth) < 3.5 * written["se"]).all()


def test_a_file_is_replaced_only_on_request_and_only_if_simulated(tmp_path):
    file, path = tmp_path / "study.csv", write_study(tmp_path, data=SIMULATED)
    file.write_text("mine")
    assert "--overwrite" in sccs("simulate", path).stderr
    assert "real data" in sccs("simulate", write_study(tmp_path), "--overwrite").stderr
    summary(path)
    assert file.read_text() == "mine"
    assert sccs("simulate", write_study(tmp_path, data=SIMULATED), "--overwrite").exit_code == 0
    assert len(pd.read_csv(file)) == 1000


@pytest.mark.parametrize(
    "data", [{"file": "a.xlsx"}, {"encoding": "ascii", "columns": COLUMNS | {"case": "\u00e9"}}]
)
def test_a_file_that_cannot_be_written_leaves_nothing(tmp_path, data):
    path = write_study(tmp_path, data=SIMULATED | data)
    assert sccs("simulate", path).exit_code == 2
    assert list(tmp_path.iterdir()) == [path]


def test_a_replicate_depends_only_on_the_seed_and_its_number(tmp_path):
    plan = load_plan(write_study(tmp_path))
    together = run_replicates(plan, [1, 2, 3])
    apart = pd.concat([run_replicates(plan, numbers) for numbers in ([3], [1, 2])])
    pd.testing.assert_frame_equal(together, apart.sort_values("replicate", ignore_index=True))
    other = run_replicates(load_plan(write_study(tmp_path, seed=2)), [1, 2, 3])
    assert len({*together["log_ri"], *other["log_ri"]}) == 6


def test_the_measures_by_hand(tmp_path):
    plan = load_plan(write_study(tmp_path, simulation={"events": TRIPLED}))
    errors, nan = np.array([-0.2, 0.1, 0.7]), math.nan
    names = ["primary", "common", "all", "vax", "risk", "risk", "", "", ""]
    rows = pd.DataFrame(
        {
            "replicate": [1, 2, 3, 4, 5],
            "status": ["ok", "ok", "ok", "no_events", "bad_input"],
            "reason": ["", "", "", "none", "none"],
            "log_ri": [*(math.log(3) + errors), nan, nan],
            "lower": [0.9, 2, 4, 0, nan],
            "upper": [5, 5, 9, 2, nan],
            "cases": [10, 20, 30, 20, nan],
        }
    ).assign(reference="", **dict(zip(NAMES, names, strict=True)))
    rows.loc[4, NAMES[1:]] = ""
    (row,) = performance(plan, rows).to_dict("records")
    expected = {"true_ri": 3, "replicates": 5, "failed": 2, "cases": 20, "median_bias": 0.1}
    expected |= {"bias": 0.2, "bias_mcse": math.sqrt(0.21 / 3), "mse": 0.18}
    expected |= {"coverage": 0.5, "coverage_mcse": 0.25, "power": 0.4}
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_the_truth_of_each_analysis(tmp_path):
    def windows(**named):
        return {"exposures": {"vax": {"windows": {"risk": None} | named}}}

    types = {
        "curved": {"effects": {"vax": {"curve": {0: 5, 20: 1}}}},
        "stepped": {"effects": {"vax": {"windows": {"risk": [4, 2]}}}},
    }
    path = write_study(
        tmp_path,
        data={"columns": COLUMNS | {"event_type": "type"}},
        exposures={"vax": {"start": ["a", "b"], "doses": "separate"} | WINDOWS},
        simulation={"types": types},
        analyses={
            "longer": windows(long=[0, 55]),
            "open": windows(rest=[0, "open"]),
            "pooled": {"exposures": {"vax": {"doses": "shared"}}},
            "second": {"exposures": {"vax": {"start": "b"}}},
            "common": {"model": "common"},
        },
    )
    truth = summary(path).groupby("analysis")["true_ri"].agg(list)
    curved, nan = (21 * 3 + 7) / 28, math.nan
    assert truth["primary"] == pytest.approx([curved, curved, 4, 2])
    assert truth["longer"] == pytest.approx([(21 * 3 + 35) / 56] * 2 + [2.5, 1.5])
    assert truth["pooled"] == pytest.approx([curved, nan], nan_ok=True)
    assert truth["second"] == pytest.approx([curved, 2])
    assert np.isnan(truth["open"] + truth["common"]).all()


def test_simulated_effects_multiply(tmp_path):
    effects = TRIPLED["effects"] | {"drug": {"windows": {"on": 2}}}
    exposures = RISK | {"drug": {"start": "drug", "windows": {"on": [0, 300]}}}
    simulation = {"events": {"effects": effects}}
    path = write_study(
        tmp_path, exposures=exposures, interactions=[["vax", "drug"]], simulation=simulation
    )
    assert list(summary(path)["true_ri"]) == [3, 2, 6, 1]


def test_failed_fits_are_counted_and_explained(tmp_path):
    broken = {"broken": {"exposures": {"vax": {"start": "absent"}}}}
    path = write_study(tmp_path, simulation={"cases": 15}, analyses=broken)
    rows = summary(path, 12).set_index("analysis")
    assert 0 < rows["failed"]["primary"] < rows["failed"]["broken"] == 12
    shown = sccs("simulate", path, "--replicates", 12).stdout
    assert "No event fell in this period" in shown
    assert "there is no column 'absent'" in shown


@pytest.mark.parametrize(
    ("simulation", "words"),
    [
        ({"case": 5}, "Did you mean 'cases'"),
        ({"exposures": {"vax": {"start": {"mean": 5}}}}, "Did you mean 'mean_wait'"),
        ({"exposures": {"vx": {}}}, "Did you mean 'vax'"),
        ({"exposures": {"vax": {"gap": 0}}}, "1 or more"),
        ({"exposures": {"vax": {"duration": 5}}}, "needs a column"),
        ({"exposures": {"vax": {"start": "2020-01-01"}}}, "Use day numbers"),
        ({"exposures": {"vax": {"share": [1, 0.5]}}}, "more values than episodes"),
        ({"events": {"effects": {"vax": {"windows": {"rsk": 2}}}}}, "Did you mean 'risk'"),
        ({"events": {"effects": {"vax": {"windows": {"risk": [2, 3]}}}}}, "one for each dose"),
        ({"events": {"effects": {"vax": {"windows": {"risk": "nan"}}}}}, "risk"),
        ({"events": {"effects": {"vax": {}}}}, "either windows or curve"),
        ({"events": {"age": {"groups": [1, 2]}}}, "make 0 groups"),
        ({"events": {"season": {"curve": {"Jan": 1, "Jul": 2}}}}, "needs dates"),
        ({"events": {"covariates": {"sex": {"F": 2}}}}, "does not have"),
        ({"events": {"share": 0.1}}, "Give simulation.people"),
        ({"types": {"fever": {}}}, "does not have"),
        ({"people": 10}, "needs a rate"),
        ({"people": 10, "cases": 10}, "not both"),
        ({"people": 10, "events": {"rate": 1e-9}}, "No replicate could be analysed"),
        ({"covariates": {"sex": {"F": 0.5}}}, "do not add up"),
        ({"observation": {"start": [1, 99], "end": 50}}, "end is before"),
        ({"birth": "2020-01-01"}, "data.columns.birth"),
        ({"violations": {"death": {"share": 0.5}}}, "data.columns.death"),
        ({"violations": {"competing_event": {}}}, "needs a frequency"),
    ],
)
def test_mistakes_in_the_truth(tmp_path, simulation, words):
    run = sccs("simulate", write_study(tmp_path, simulation=simulation), "--replicates", 2)
    assert run.exit_code == 2
    assert words in run.stderr


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"analyses": {"real": {"data": {"file": "real.csv"}}}}, "only the primary"),
        ({"quantities": {"heat": {"file": "a.csv", "day": "d", "value": "v"}}}, "quantities"),
        ({"data": {"file": "a.csv"}, "exposures": RISK | {"b": RISK["vax"]}}, "two purposes"),
        ({"analyses": {"other": {"simulation": {"cases": 5}}}}, "whole study"),
        ({"exposures": {"vax": {"start": "start"} | WINDOWS}}, "two purposes"),
        (
            {
                "data": {"columns": COLUMNS | {"end": None}},
                "population": {"study_end": 900},
                "simulation": {"observation": {"start": 1, "end": 500}},
            },
            "no column says so",
        ),
    ],
)
def test_designs_that_cannot_be_simulated(tmp_path, settings, words):
    run = sccs("simulate", write_study(tmp_path, **settings), "--replicates", 2)
    assert run.exit_code == 2
    assert words in run.stderr


def test_the_manuals_study_runs(tmp_path):
    (tmp_path / "study.yaml").write_text(code_blocks("docs/how-to/planning.md", "yaml")[0])
    assert list(summary(tmp_path / "study.yaml")["true_ri"]) == [1, 3, 1.5, 2]

"""One simulated study, written in any layout and format."""

import subprocess
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import xlwt

from support import write_study

TIMES = ("start", "end", "event", "given", "until", "dose1", "dose2", "until1", "until2")
TIMES += ("fit1", "fit2", "rash1", "rash2")
WINDOWS = {"pre": [-20, -1], "on": [0, "end"], "after": ["end+1", "end+20"]}
FIXED = {name: name for name in ("case", "start", "end")}
EVENTS = FIXED | {"event": "event", "event_type": "type"}
TYPES = {"event_types": {1: "fit", 2: "rash"}}


def simulate(seed):
    """People, their events and their doses, in days of age. Some have no event or no dose."""
    rng = np.random.default_rng(seed)
    people, events, doses = [], [], []
    for number in range(150):
        case, start = f"{number:03}", int(rng.integers(300, 400))
        end = start + int(rng.integers(150, 300))
        born = pd.Timestamp("2015-01-01") + pd.Timedelta(days=int(rng.integers(900)))
        people.append({"case": case, "born": born, "start": start, "end": end})
        days = rng.choice(np.arange(start, end + 1), 4, replace=False)
        for day, (kind, place) in zip(days, [(1, 1), (1, 2), (2, 1), (2, 2)], strict=True):
            if rng.random() < 0.4:
                events.append({"case": case, "event": day, "type": kind, "place": place})
        for place, day in enumerate(
            np.sort(rng.choice(np.arange(280, 650), rng.integers(3), False))
        ):
            brand = rng.choice(["1", "2"], p=[0.8, 0.2])
            until = day + int(rng.integers(40))
            doses.append(
                {"case": case, "given": day, "until": until, "brand": brand, "place": place + 1}
            )
    return pd.DataFrame(people), pd.DataFrame(events), pd.DataFrame(doses)


def tables_of(layout, seed):
    """The tables by name, the `data` section and the exposure."""
    people, events, doses = simulate(seed)
    long = doses.drop(columns="place")
    wide = doses.rename(columns={"given": "dose"}).pivot(index="case", columns="place")
    wide.columns = [f"{name}{place}" for name, place in wide.columns]
    by_column = {
        "start": ["dose1", "dose2"],
        "end": ["until1", "until2"],
        "code": ["brand1", "brand2"],
    }
    by_row = {"start": "given", "end": "until", "code": "brand"}
    listed = events.drop(columns="place")
    if layout == 1:
        return (
            {"main": listed.merge(people).join(wide, on="case")},
            {"columns": EVENTS} | TYPES,
            by_column,
        )
    if layout == 2:
        return (
            {"main": listed.merge(people).merge(long, how="left")},
            {"columns": EVENTS} | TYPES,
            by_row,
        )
    if layout == 3:
        named = events.assign(
            column=events["type"].map(TYPES["event_types"]) + events["place"].astype(str)
        )
        outcomes = named.pivot(index="case", columns="column", values="event")
        section = {
            "columns": FIXED,
            "event_columns": {"fit": ["fit1", "fit2"], "rash": ["rash1", "rash2"]},
        }
        return {"main": people.join(outcomes, on="case").join(wide, on="case")}, section, by_column
    # The drug and an outcome share the code 1.
    noise = listed.head(9).assign(type=3)
    tables = {"main": people, "events": pd.concat([noise, listed]), "doses": long}
    return tables, {"columns": EVENTS, "event_codes": {"fit": [1], "rash": [2]}}, by_row


def as_dates(table, born):
    birth = table["case"].map(born)
    times = table.columns.intersection(TIMES)
    return table.assign(
        **{name: birth + pd.to_timedelta(table[name].astype(float), "D") for name in times}
    )


def study_in(folder, layout, dates, suffix="csv", seed=0):
    tables, section, exposure = tables_of(layout, seed)
    born = simulate(seed)[0].set_index("case")["born"]
    for name, table in tables.items():
        table = table.sample(frac=1, random_state=layout).reset_index(drop=True)
        table = as_dates(table, born) if dates else table.drop(columns="born", errors="ignore")
        WRITERS[suffix](table, folder / f"{name}.{suffix}")
    section = section | {"file": f"main.{suffix}"}
    if dates:
        section["columns"] = section["columns"] | {"birth": "born"}
    if layout == 4:
        section["event_table"] = {"file": f"events.{suffix}"}
        exposure = exposure | {"table": {"file": f"doses.{suffix}"}}
    exposures = {"drug": exposure | {"codes": [1], "windows": WINDOWS}}
    return write_study(folder, data=section, exposures=exposures, age={"cuts": [400, 500]})


def through_pyreadstat(writer):
    def write(table, path):
        dates = {name: table[name].dt.date for name in table.select_dtypes("datetime")}
        writer(table.assign(**dates), str(path))

    return write


def write_xls(table, path):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(table), *table.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, column, cell, *[as_date] * isinstance(cell, date))
    book.save(path)


def write_r(table, path):
    table.to_csv(path, index=False)
    classes = [
        "Date" if kind.kind == "M" else "integer" if kind.kind == "i" else "numeric"
        for kind in table.dtypes
    ]
    classes = [
        "character" if name == "case" else "factor" if "brand" in name else kind
        for name, kind in zip(table, classes, strict=True)
    ]
    save = (
        "saveRDS(d, path)" if path.suffix == ".rds" else "other <- 1:3; save(other, d, file = path)"
    )
    read = "d <- read.csv(path, colClasses = commandArgs(TRUE)[-1], na.strings = '')"
    subprocess.check_call(
        ["Rscript", "-e", f"path <- commandArgs(TRUE)[1]; {read}; {save}", path, *classes]
    )


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv.gz": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, index=False, sep="\t", na_rep="NA"),
    "tsv.gz": lambda table, path: table.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "xls": write_xls,
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "dta": through_pyreadstat(pyreadstat.write_dta),
    "xpt": through_pyreadstat(pyreadstat.write_xport),
    "sav": through_pyreadstat(pyreadstat.write_sav),
    "rds": write_r,
    "RData": write_r,
}

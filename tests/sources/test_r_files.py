"""Whatever R saves beside or within a data frame, the frame is read or the cause is named."""

import gzip
import subprocess

import pyarrow
import pytest
from support import ROOT, needs_r, refusal, sccs, write_study

from sccs_core.errors import SccsError
from sccs_core.sources.formats.reading import read_table
from sccs_core.study.sources import Source

FAULTS = ROOT / "tests/faults/r-files"

# Each column as R makes it, and its three values as text.
COLUMNS = {
    "labelled_text": (
        'structure(c("m", "f", "u"), labels = c(Male = "m", Female = "f"), na_values = "u", '
        'class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "character"))',
        ["m", "f", ""],
    ),
    "level_for_missing": ('addNA(factor(c("None", NA, "a")))', ["None", "", "a"]),
    "numbers_as_text": ("as.character(c(100000, NA, 2.5))", ["100000", "", "2.5"]),
    "integers_as_text": ("as.character(c(7L, NA, 100000L))", ["7", "", "100000"]),
    "numbers_as_levels": ("factor(c(100000, 12000000, 7))", ["100000", "12000000", "7"]),
    "clock_times": (
        'strptime(c("2021-01-31 23:30", NA, "2021-07-01 00:30"), "%F %R", "Europe/London")',
        ["2021-01-31T23:30:00", "", "2021-07-01T00:30:00"],
    ),
    "clock_times_moved": (
        '{x <- strptime(rep("2021-01-31", 3), "%F", "Asia/Tokyo"); x$mday <- x$mday + 0:2; x}',
        ["2021-01-31T00:00:00", "2021-02-01T00:00:00", "2021-02-02T00:00:00"],
    ),
    "far_times": (
        'as.POSIXct(c("2021-07-01 00:30", "9999-12-31 00:00", NA), tz = "Europe/London")',
        ["2021-07-01T00:30:00", "9999-12-31", ""],
    ),
    "endless_dates": ("structure(c(0, Inf, NA), class = 'Date')", ["1970-01-01", "Inf", ""]),
    "named_numbers": ("c(a = 1, b = 2, c = NA)", ["1", "2", ""]),
    "one_column_matrix": ("matrix(4:6)", ["4", "5", "6"]),
    "with_function_attached": ("structure(c(4, 5, 6), made_by = function(x) x)", ["4", "5", "6"]),
    "weeks": ('as.difftime(c(1, 2, NA), units = "weeks")', ["7", "14", ""]),
    "long_integers": ('structure(c(5e-324, 0, -0), class = "integer64")', ["1", "0", ""]),
    "latin_1": ('iconv(c("fi\\u00e8vre", "a", NA), "UTF-8", "latin1")', ["fièvre", "a", ""]),
}
UNREADABLE = {"nested": ("list(1, 2:3, 4)", "is a list"), "wide": ("matrix(1:6, 3)", "is a matrix")}
NEIGHBOURS = {
    "model": "glm(am ~ wt, binomial, mtcars)",
    "smoother": "loess(mpg ~ wt, mtcars)",
    "compiled": "compiler::cmpfun(function(x, ...) { g <- function(y) y + 1; sapply(x, g) })",
    "base_function": "list(lapply, sum, stats::optim, utils::read.table)",
    "bytes": "structure(as.raw(1:5), note = 'a')",
    "package": "as.environment('package:stats')",
    "environment": "local({ delayedAssign('later', stop()); environment() })",
    "class": "setRefClass('Account', fields = list(total = 'numeric'))$new(total = 1)",
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """All the files, from one start of R."""
    folder = tmp_path_factory.mktemp("r")
    lines = ["d <- list(id = 1:3)"]
    lines += [f"d${name} <- {code}" for name, (code, _) in (COLUMNS | UNREADABLE).items()]
    lines += ["d <- structure(d, class = 'data.frame', row.names = 1:3)", "saveRDS(d, 'all.rds')"]
    for name, code in NEIGHBOURS.items():
        lines += [f"first <- {code}", f"suppressWarnings(save(first, d, file = '{name}.RData'))"]
    lines += [
        "plain <- data.frame(id = 1:3)",
        "save(plain, file = 'ascii.RData', ascii = TRUE)",
        "save(plain, file = 'version2.RData', version = 2)",
        "saveRDS(list(fit = lm(id ~ 1, plain), cases = plain), 'list.rds')",
        "saveRDS(matrix(1:4, 2), 'matrix.rds')",
        "for (number in 1:3000) assign(paste0('x', number), number)",
        "save(list = c('plain', paste0('x', 1:3000)), file = 'crowded.RData')",
    ]
    (folder / "make.R").write_text("\n".join(lines))
    subprocess.run(["Rscript", "make.R"], cwd=folder, check=True)
    return folder


def cells(file, name):
    column = read_table(Source(file=file), [name]).columns[name]
    return [column.values[code] for code in column.codes]


@pytest.mark.parametrize("name", ["posixlt", "with-function", "with-model"])
def test_valid_files_are_not_called_damaged(name):
    run = sccs("check", FAULTS / f"{name}.yaml")
    assert run.exit_code == 0, run.output
    (file,) = FAULTS.glob(f"{name}.[rR]*")
    assert [day[:10] for day in cells(file, "onset")][:2] == ["2021-03-05", "2021-06-05"]


@needs_r
@pytest.mark.parametrize("name", COLUMNS)
def test_each_class_of_column(saved, name):
    assert cells(saved / "all.rds", name) == COLUMNS[name][1]


@needs_r
def test_a_text_column_keeps_its_labels(saved):
    table = read_table(Source(file=saved / "all.rds"), ["labelled_text"])
    assert table.columns["labelled_text"].labels == {"m": "Male", "f": "Female"}


@needs_r
@pytest.mark.parametrize("name", UNREADABLE)
def test_a_column_that_is_no_vector_is_named(saved, name):
    with pytest.raises(SccsError, match=f"the column '{name}' {UNREADABLE[name][1]}"):
        cells(saved / "all.rds", name)


@needs_r
@pytest.mark.parametrize("name", [*NEIGHBOURS, "ascii", "version2", "list"])
def test_the_frame_is_found_beside_other_objects(saved, name):
    (file,) = saved.glob(f"{name}.*")
    assert cells(file, "id") == ["1", "2", "3"]


@needs_r
@pytest.mark.parametrize(
    ("name", "cause"),
    [("matrix.rds", "none of its objects is a data frame"), ("crowded.RData", "hundred objects")],
)
def test_a_file_that_gives_no_frame_says_why(saved, name, cause):
    with pytest.raises(SccsError, match=cause):
        cells(saved / name, "id")


def test_zstd_is_unpacked_and_a_cut_is_noticed(tmp_path):
    raw = gzip.decompress((FAULTS / "posixlt.rds").read_bytes())
    packed, file = pyarrow.compress(raw, "zstd", asbytes=True), tmp_path / "cases.rds"
    file.write_bytes(packed)
    assert cells(file, "id") == ["1", "2", "3"]
    for damaged in (packed[:-9], *(raw[:length] for length in range(30, len(raw), 97))):
        file.write_bytes(damaged)
        assert "cut short" in refusal(write_study(tmp_path, data={"file": file.name}))

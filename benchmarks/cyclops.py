"""OHDSI's solver Cyclops, on intervals that are cut already."""

import tempfile
from pathlib import Path

import numpy as np
from measuring import READ_TABLE, Measured, measure, write_table
from peers import rscript
from scipy import sparse

from sccs_core.design.cells import Cells

# Cyclops stops on a small change in the likelihood, which leaves errors near 1e-4.
AGREEMENT = 1e-3

SCRIPT = """
suppressMessages(library(Cyclops))
outcomes <- read_table("outcomes")
covariates <- read_table("covariates")
variance <- as.numeric(commandArgs(TRUE)[2])
prior <- if (variance > 0) createPrior("laplace", variance, exclude = 1) else createPrior("none")
seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])
loading <- seconds(
  loaded <- convertToCyclopsData(outcomes, covariates, "cpr", addIntercept = FALSE, quiet = TRUE))
fitting <- seconds(
  fit <- fitCyclopsModel(loaded, prior, createControl(threads = 1, noiseLevel = "silent")))
if (commandArgs(TRUE)[3] == "False") loading <- 0
cat(loading + fitting, coef(fit)[as.character(seq_len(commandArgs(TRUE)[4]))])
"""


def cyclops(
    cells: Cells, terms: sparse.csr_array, compared: int, with_loading: bool, variance: float = 0
) -> Measured:
    """`terms` is cells by indicators, and the estimates are those of the first `compared`.

    With a variance, all terms but the first have a Laplace prior.
    """
    days = cells.days.tocoo()
    ones = terms[days.col].tocsc().tocoo()
    outcomes = {"stratumId": days.row, "rowId": np.arange(days.nnz), "time": days.data}
    covariates = {"stratumId": days.row[ones.row], "rowId": ones.row, "covariateId": ones.col + 1}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_table(folder / "outcomes", outcomes | {"y": cells.events[days.row, days.col]})
        write_table(folder / "covariates", covariates | {"covariateValue": ones.data})
        (folder / "fit.R").write_text(READ_TABLE + SCRIPT)
        work = "load and fit" if with_loading else "fit alone"
        command = rscript("Cyclops"), folder / "fit.R", folder, variance, with_loading, compared
        return measure(f"Cyclops, {days.shape[0]:,} cases: {work}", *command)

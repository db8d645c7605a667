"""How often the checklist gives each answer to a simulated study."""

from collections.abc import Iterable, Iterator

import pandas as pd

from sccs_core.diagnostics.answers import WORST_FIRST
from sccs_core.simulation import route
from sccs_core.simulation.performance import share_with_error
from sccs_core.simulation.scenario import USUAL_CASES
from sccs_core.simulation.simulator import Simulator
from sccs_core.study.plan import PRIMARY, Plan
from sccs_core.study.sections.simulation import Simulation

SMALL_STUDIES = (300, 100)
"""The further numbers of cases, at which a check has to admit what it cannot tell."""
COLUMNS = ["size", "item", "answer", "replicates", "share", "mcse"]


def run_checklists(plan: Plan, numbers: Iterable[int]) -> pd.DataFrame:
    """A row for each size, replicate and item that the study's criteria name."""
    stated, numbers = plan[PRIMARY].validation, list(numbers)
    items, rows = stated.items if stated else (), []
    for size, resized in _sizes(plan) if items else ():
        simulator = Simulator(resized)
        for number in numbers:
            answers = route.answer(plan[PRIMARY], simulator.tables(number), items)
            rows += [(size, number, *pair) for pair in answers.items()]
    return pd.DataFrame(rows, columns=["size", "replicate", "item", "answer"])


def answer_rates(answers: pd.DataFrame) -> pd.DataFrame:
    """A row for each item, size and possible answer, the study's own size first."""
    rows = []
    ordered = answers.sort_values(["item", "size"], ascending=[True, False])
    for (item, size), given in ordered.groupby(["item", "size"], sort=False)["answer"]:
        for answer in WORST_FIRST:
            share = share_with_error((given == answer).to_numpy(), len(given))
            rows.append((size, item, answer, len(given), *share))
    return pd.DataFrame(rows, columns=COLUMNS)


def _sizes(plan: Plan) -> Iterator[tuple[int, Plan]]:
    study = plan[PRIMARY]
    settings = study.simulation or Simulation()
    full_size = settings.people or settings.cases or USUAL_CASES
    yield full_size, plan
    # A cohort's cases cannot be set.
    for size in () if settings.people else SMALL_STUDIES:
        if size < full_size:
            smaller = settings.replace(cases=size)
            yield size, plan | {PRIMARY: study.replace(simulation=smaller)}

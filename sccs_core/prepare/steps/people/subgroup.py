"""`subgroup`: only the people with certain values of fixed covariates."""

from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.wording.names import only_people_with


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    for condition in records.in_subgroup:
        records = records.keep(records.in_subgroup[condition])
        attrition.after(f"With {condition}", records)
    return records


def _sentence(study: Study) -> str:
    """Empty where the subgroup picks by bands alone, which their own step does."""
    return " ".join(
        only_people_with(study, column, wanted)
        for column, wanted in study.population.subgroup.items()
        if column not in study.covariates
    )


STEP = Step(_sentence, _change, _sentence)

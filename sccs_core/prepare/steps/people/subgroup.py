"""`subgroup`: only the people with certain values of fixed covariates."""

from sccs_core.prepare.step import Attrition, Records, Step, Study
from sccs_core.study.sections.population import in_words


def _change(records: Records, study: Study, attrition: Attrition) -> Records:
    for condition in records.in_subgroup:
        records = records.keep(records.in_subgroup[condition])
        attrition.after(f"With {condition}", records)
    return records


def _sentence(study: Study) -> str:
    """Empty where the subgroup picks by bands alone, which their own step does."""
    return " ".join(
        f"Only people with {column} {in_words(wanted)} were included."
        for column, wanted in study.population.subgroup.items()
        if column not in study.covariates
    )


STEP = Step(_sentence, _change, _sentence)

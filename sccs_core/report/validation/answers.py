"""The validation report's section on the checklist's answers."""

from sccs_core.diagnostics.answers import CONCERN, MET, NOT_ASSESSED, WORST_FIRST
from sccs_core.report.markdown import blocks, link, once_in_a_run, table
from sccs_core.report.performance_columns import measured
from sccs_core.report.validation.stored import StoredValidation
from sccs_core.study.plan import PRIMARY
from sccs_core.wording import numbers


def answer_rates(stored: StoredValidation) -> str:
    rates = stored.answers
    if rates.empty:
        return ""
    rows = rates.drop_duplicates(["study", "item", "size"])
    links = {
        name: link(plan[PRIMARY].title, f"study-{place}")
        for place, (name, plan) in enumerate(stored.plans.items(), start=1)
    }
    shares = {
        f"{answer.capitalize()}, %": [measured("concern", share) for share in own]
        for answer in WORST_FIRST
        for own in [rates["share"][rates["answer"] == answer]]
        if own.any() or answer in (CONCERN, NOT_ASSESSED, MET)
    }
    firsts = ~rows.duplicated(["study", "item"])
    return blocks(
        "## The checklist's answers",
        "@tbl-answers shows how often an item got each answer, from all of its diagnostics "
        "together. Only a study's largest size is held against its criteria, and the study's own "
        "section has its bias and coverage at that size. The Monte Carlo error of a rate is at "
        f"most {measured('concern', rates['mcse'].max())} points.",
        table(
            "answers",
            "The share of replicates with each answer. The size is the number of people simulated.",
            {
                "Study": [links.get(name, "") for name in once_in_a_run(rows["study"])],
                "Item": rows["item"].where(firsts, ""),
            },
            {"Size": map(numbers.whole, rows["size"]), **shares},
        ),
    )

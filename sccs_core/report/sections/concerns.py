"""What the reader should know before trusting the answer."""

from collections.abc import Iterator

from sccs_core.diagnostics.answers import CONCERN, NEEDS_AUTHOR, NOT_ASSESSED
from sccs_core.diagnostics.likely_mistakes import idle_warning
from sccs_core.report.checklist.items import ITEMS, anchor_of
from sccs_core.report.markdown import bullets, callout, link, sentences
from sccs_core.report.sections.curves import FLATTENED_PEAK
from sccs_core.report.stored import StoredStudy
from sccs_core.results.tables.curves import CURVE_FLAGS
from sccs_core.text import counted, listed

FEW_EVENTS = 5


def concerns(stored: StoredStudy) -> str:
    checklist = stored.results["checklist"]

    def items(answer: str) -> list[str]:
        return list(checklist["item"][checklist["answer"] == answer])

    raised = sentences(*(f"{ITEMS[item].concern} ({_linked(item)})." for item in items(CONCERN)))
    open_items = sentences(
        *(
            f"{words}: {listed(list(map(_linked, items(answer))))}."
            for answer, words in (
                (NOT_ASSESSED, "Not assessed"),
                (NEEDS_AUTHOR, "Needs the author"),
            )
            if items(answer)
        )
    )
    lines = [raised or "No check raised a concern.", *_cautions(stored), open_items]
    kind = "warning" if raised or len(lines) > 2 else "note"
    return callout(kind, "Concerns", bullets(filter(None, lines)))


def _linked(item: str) -> str:
    return link(item, anchor_of(item))


def _cautions(stored: StoredStudy) -> Iterator[str]:
    rows, study = stored.headline(), stored.study
    ok = rows[rows["status"] == "ok"]
    sparse = ok[(ok["kind"] == "risk") & (ok["events"].astype(float) < FEW_EVENTS)]
    if len(sparse) and not study.inference.profile and not study.curved_exposure:
        yield (
            f"Fewer than {FEW_EVENTS} events lie behind {counted(len(sparse), 'estimate')}. Wald "
            "intervals are unreliable there; profile-likelihood intervals are safer."
        )
    before = ok[(ok["kind"] == "pre_exposure") & ((ok["lower"] > 1) | (ok["upper"] < 1))]
    if (
        len(before)
        and stored.results["checklist"].set_index("item")["answer"]["A1"] == NOT_ASSESSED
    ):
        yield (
            "The rate just before exposure differs from baseline, so events may delay or hasten "
            f"exposure. The data cannot tell whether by enough to matter ({_linked('A1')})."
        )
    yield from _time_cautions(stored)
    if study.curved_exposure:
        yield f"Each risk window's estimate is the mean of a smooth curve. {FLATTENED_PEAK}"
    if stored.headline("curve_fits")[list(CURVE_FLAGS)].any(axis=None):
        yield "A curve's fit has a warning, which stands above @tbl-curves."
    attrition = stored.table("attrition")
    if attrition["step"].str.startswith("Left out").mul(attrition["records"].fillna(1)).any():
        yield "Faulty rows were left out, as the study file allows. @tbl-attrition counts them."


def _time_cautions(stored: StoredStudy) -> Iterator[str]:
    if not stored.study.time_scales:
        yield (
            "The model allows for neither age nor calendar time. If the rate of events changes "
            "during observation, the estimates are biased."
        )
    for name in idle_groups(stored):
        yield idle_warning(name)


def idle_groups(stored: StoredStudy) -> list[str]:
    time = stored.headline("time_effects")
    # A group whose days are hidden may have had some.
    observed = time[time["person_days"].fillna(1) > 0].groupby("factor")["group"].nunique()
    has_cases = stored.table("cases")["cases"].any() and len(time)
    return [name for name in stored.study.time_groups if has_cases and observed.get(name, 0) <= 1]

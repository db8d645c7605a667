"""What the name of a column or a file suggests. Each pattern is for a name in snake case."""

import re
from collections.abc import Iterable

_PERSON = r"(case|indiv|person|pat|subj|child|member|participant|nhs|enrol|bene|study_?(id|no))"
PERSON_ID = rf"^[eu]?{_PERSON}[a-z]*_?(id|no|nr|num.*|key)?$|^(pid|eid|mrn|pnr)$"
ANY_ID = r"(^|_)id$"

_OBSERVATION = (
    r"(general_)?(a|op|obs|observ(ation|ed)|study|fup?|follow_?up|reg|registration|cohort|"
    r"enrol+(ment)?|coverage)?_?(period_)?"
)
_DAY = r"(_?(day|date|dt|age|week|month))?(_(of_)?(obs.*|fup?|follow_?up|study))?(_date)?"
_OPENING = rf"^(date_(of_)?)?{_OBSERVATION}"
ROLES = {
    "birth": r"dob|birth|born|^yob$",
    "death": r"death|died|^dod$",
    "censor": r"censor|^tod$|transfer|emigra",
    "start": rf"{_OPENING}(sta|start|first|from|begin|entry|registered|enrolled){_DAY}$|^crd$",
    "end": rf"{_OPENING}(end|last|to|stop|exit|left|until){_DAY}$",
}
SEX = r"^(sex|gender)"
PEOPLE_FILE = r"people|patient|person|demograph|cohort|member|enrol|population|subject"

EXPOSURE = (
    r"dose|vax|vacc|vacun|impf|immuni[sz]|booster|(^|_)(jab|shot)|mmr|drug|(^|_)rx|expos|dispens|"
    r"prescri|treat|therap|medic(?!al)|pharm|episode|suppl|(^|_)given|administ"
)
# These name a vaccine, a drug or an infection, and so could also name an outcome.
AGENT = (
    r"(^|_)(end)?(flu|influenza|covid|rota|rotavirus|rv|dta?p|hib|[io]pv|pcv|hpv|bcg|men[bc]|"
    r"hep_?[ab]|zoster|infection|nsaid|statin|ssri|ppi|"
    r"anti(bio|psy|dep|coag|epil|hyp|vir)[a-z]*)(d?\d*)(_|$)"
)
EVENT = r"event|^ev$|onset|outcome|diagnos|(^|_)adm(i[st]|id|_)"
# These settle which of several columns is the event, where none is named as one.
ILLNESS = r"strok|bleed|seizure|^conv|^frac|myocard|thromb|intus|(^|_)(itp|gbs|mi|vte|sids)(_|$)"
EVENT_FILE = rf"{EVENT}|clinical|condition|hospital|(^|_)cases?$"
TYPE = r"type|kind|categor|outcome|site|code|icd|diagnos|(^|_)(diag|dx)(_|\d|$)"
PRODUCT = r"brand|product|prodcode|manufact|atc|ndc|^(drug|vaccine)(_?(name|code|type))?\d*$"
CODE = rf"{PRODUCT}|code"
DURATION = r"supply|duration|^days$|numdays"
QUANTITY = r"qty|quantity"
DOSE_NUMBER = r"^dose(_?(no|nr|num|number|seq|sequence))?$"
ENDING = r"(^|_)end|end(?![a-z])|enddate|stop|until|discharg"
MEASURE = r"age(_|$)|year|weight|height|bmi|score|count|^gap$"


def is_named(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, snake_case(name)))


def named(pattern: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if is_named(pattern, name)]


def snake_case(name: str) -> str:
    return re.sub(r"\W+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).lower().strip("_")


def stem(name: str) -> str:
    """What the columns of one exposure share: `dtp`, `dtpd2` and `enddtp` give `dtp`."""
    noise = rf"{ENDING}|start|date(_of)?|(^|_)(day|week|month)|d?\d+(?=_|$)"
    return re.sub(noise, "", snake_case(name)).strip("_")

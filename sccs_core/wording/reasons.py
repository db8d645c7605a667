"""A stored reason, as the report's main text gives it to a reader who has no study file."""

import re

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z])")
# A sentence that names a key, or tells the author what to do, is of no use to a reader.
_FOR_THE_AUTHOR = re.compile(
    r"[a-z]{2}\.[a-z]{2}|\w_\w|^(Add|Correct|Give|Name|See|Set|To have it|To fit each|Use)\b"
)
_PROMPT = re.compile(
    r"(?:^|(?<=[.?]) )(?:Give|Name|Set|Use|See|To have it,|To fit each,) .*?\.(?= [A-Z]|$)"
    r"|, in author\.\w+"
)
_ITEM_CODE = re.compile(r" \([AR]\d{1,2}\)")


def without_prompts(reason: str) -> str:
    """For the appendix, which may name a key, but does not tell its author what to write."""
    return _PROMPT.sub("", reason).strip()


def for_reader(reason: str) -> str:
    """Without keys, codes of the checklist's items, or advice to the author."""
    parts = _SENTENCE_END.split(_ITEM_CODE.sub("", reason))
    return " ".join(part for part in parts if not _FOR_THE_AUTHOR.search(part))

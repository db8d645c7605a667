"""A study with some of its keys changed."""

from pydantic import ValidationError

from sccs_core.errors import SccsError
from sccs_core.study.plan import PRIMARY_ONLY, merged
from sccs_core.study.schema import Study
from sccs_core.study.variants import Override


def changed(study: Study, override: Override) -> Study:
    """Checked as a whole. The error gives the cause alone, since no file holds these keys."""
    settings = study.model_dump(mode="json", exclude=set(PRIMARY_ONLY))
    try:
        return Study.model_validate(merged(settings, override))
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ").split(". ")[0]
        raise SccsError(f"{cause[0].upper()}{cause[1:]}.") from None

"""`sccs profile`."""

import re
from pathlib import Path

from sccs_core.analysis.fitted_model import FittedModel
from sccs_core.analysis.formatted import format_data
from sccs_core.analysis.profile_file import is_profile_file, write_profiles
from sccs_core.analysis.profiles import Site, profiles_of, require_likelihood
from sccs_core.analysis.results import combined
from sccs_core.analysis.stages import describe
from sccs_core.checks.time_groups import warn_of_idle_groups
from sccs_core.cli.console import columns, say, working_on
from sccs_core.errors import SccsError
from sccs_core.release import released
from sccs_core.release.at_once import reason_to_withhold
from sccs_core.reporting.columns import attrition_columns
from sccs_core.reporting.pooled_words import status_words
from sccs_core.study.plan import PRIMARY, load_plan


def export_profiles(path: Path, site: str, output: Path | None) -> None:
    site = site.strip()
    if not site or not site.isprintable():
        raise SccsError("--site is empty or not plain text. Give a name, like --site North.")
    output = output or Path(re.sub(r"\W+", "-", site).strip("-") + ".profiles.json")
    if output.is_file() and output.stat().st_size and not is_profile_file(output):
        raise SccsError(f"{output} exists, and is no file of profiles. Choose another --output.")
    study = load_plan(path)[PRIMARY]
    require_likelihood(study)
    with working_on("Formatting the data"):
        data = format_data(study)
    if withholding := reason_to_withhold(path, study, data):
        raise SccsError(f"{path}: a profile holds its estimate. {withholding}")
    counts = released(combined([(PRIMARY, describe(data))]), study, is_blinded=False)
    if counts["counts"]["events"].isna().any():
        raise SccsError(
            f"{path}: a profile would give away counts that small_cells hides. If your rules "
            "allow profiles to be shared, export them from a study file without that key."
        )
    with working_on("Profiling"):
        effects = profiles_of(FittedModel(data, study.headline_model))
    if not effects:
        raise SccsError(f"{path}: no case is left to profile. `sccs check` shows where they go.")
    warn_of_idle_groups(data)
    write_profiles(Site(site, tuple(effects)), output)
    listing = {
        "Effect": [one.name.label for one in effects],
        "Profile": ["exported" if one.curve else "none" for one in effects],
        "Note": [status_words(one.status) for one in effects],
    }
    attrition = columns(*attrition_columns(counts["attrition"]))
    say(f"{study.title}\n\n{attrition}\n\n{columns(listing, {})}")
    say(
        f"\nWrote {output}. It holds no patient's record, but a profile reveals the number of "
        "events in its window, however small. Check your disclosure rules before you send it."
    )

"""`sccs profile`."""

import re
from pathlib import Path

from sccs_core.analysis.pooling.profiles import EffectProfile, Site, profiles_of, require_likelihood
from sccs_core.analysis.pooling.site_files import is_profile_file, write_profiles
from sccs_core.analysis.runner import AnalysisRun
from sccs_core.api.interactive import reason_to_withhold, released_counts
from sccs_core.audit.plan.timing import warn_about_lock
from sccs_core.cli.console import columns, say, warnings_told_once, working_on
from sccs_core.cli.pairs import Screen, released_pairs
from sccs_core.diagnostics.likely_mistakes import warn_about_data, warn_about_study_file
from sccs_core.errors import SccsError
from sccs_core.report.columns import attrition_columns
from sccs_core.study.plan import PRIMARY, load_plan
from sccs_core.study.schema import Study
from sccs_core.study.sections.pairs import PAIR
from sccs_core.text import counted
from sccs_core.wording.words import status_words


def export_profiles(path: Path, site: str, output: Path | None) -> None:
    site = site.strip()
    if not site or not site.isprintable():
        raise SccsError("--site is empty or not plain text. Give a name, like --site North.")
    output = output or Path(re.sub(r"\W+", "-", site).strip("-") + ".profiles.json")
    if output.is_file() and output.stat().st_size and not is_profile_file(output):
        raise SccsError(f"{output} exists, and is no file of profiles. Choose another --output.")
    with warnings_told_once():
        plan = load_plan(path)
        study = plan[PRIMARY]
        require_likelihood(study)
        warn_about_lock(path, plan)
        warn_about_study_file(study)
        effects, note = _of_pairs(path, study) if study.pairs else _of_one_model(path, study)
    if not effects:
        raise SccsError(f"{path}: no case is left to profile. `sccs check` shows where they go.")
    write_profiles(Site(site, tuple(effects)), output)
    listing = {
        "Effect": [effect.name.label for effect in effects],
        "Profile": ["exported" if effect.curve else "none" for effect in effects],
        "Note": [status_words(effect.status) for effect in effects],
    }
    say("\n\n".join(filter(None, [study.title, note, columns(listing, {})])))
    say(
        f"\nWrote {output}. It holds no patient's record, but a profile reveals the number of "
        "events in its window, however small. Check your disclosure rules before you send it."
    )


def _of_one_model(path: Path, study: Study) -> tuple[list[EffectProfile], str]:
    run = AnalysisRun(study)
    with working_on("Formatting the data"):
        data = run.data
    if withholding := reason_to_withhold(path, run):
        raise SccsError(f"{path}: a profile holds its estimate. {withholding}")
    counts = released_counts(run)
    if counts["counts"]["events"].isna().any():
        raise SccsError(
            f"{path}: a profile would give away counts that small_cells hides. If your rules "
            "allow profiles to be shared, export them from a study file without that key."
        )
    with working_on("Profiling"):
        effects = profiles_of(run.model())
    warn_about_data(data)
    return effects, columns(*attrition_columns(counts["attrition"]))


def _of_pairs(path: Path, study: Study) -> tuple[list[EffectProfile], str]:
    """A pair whose estimates or counts are withheld is left out."""
    screen, withheld = Screen(study), set()
    with working_on("Profiling the pairs"):
        if study.blind or study.small_cells:
            counts = released_pairs(path, {PRIMARY: study}, {PRIMARY: screen})["counts"]
            withheld = set(counts[PAIR][counts["events"].isna()].itertuples(index=False))
        effects = [
            effect
            for pair, run in screen
            if (pair.outcome, pair.exposure) not in withheld
            for effect in profiles_of(run.model(), pair.name)
            if effect.name.exposure == pair.exposure
        ]
    if not (study.blind or study.small_cells):
        screen.warn_of_faults()
    note = f"Left out, as blind or small_cells withholds them: {counted(len(withheld), 'pair')}."
    if withheld and not effects:
        raise SccsError(f"{path}: no pair is left to profile. {note}")
    return effects, note if withheld else ""

"""The validation report's sections on the rate experiments."""

from sccs_core.report.markdown import blocks, link, literal, notes, table
from sccs_core.report.validation.stored import StoredValidation
from sccs_core.simulation.criteria import MET, NOT_JUDGED, NOT_MET
from sccs_core.simulation.experiments import load
from sccs_core.simulation.experiments.display import COMMAND, columns


def experiments_table(stored: StoredValidation) -> str:
    if stored.rates.empty:
        return ""
    verdicts = stored.rates.groupby("experiment", sort=False)["verdict"].agg(list)
    return table(
        "experiments",
        "The rate experiments, and the verdicts on their figures.",
        {"Experiment": [link(load(name).title, f"rates-{name}") for name in verdicts.index]},
        {
            verdict.capitalize(): [found.count(verdict) for found in verdicts]
            for verdict in (MET, NOT_MET, NOT_JUDGED)
        },
    )


def experiments(stored: StoredValidation) -> str:
    if stored.rates.empty:
        return ""
    return blocks(
        "## Error rates",
        "Each experiment below measures how often an interval holds the truth, how often a verdict "
        "is given, or how far an estimate is biased. A figure is computed exactly, or is a mean "
        "over replicates, with its Monte Carlo error in brackets. It meets its limits if it lies "
        "within two such errors of them. Where some replicates gave no number, the table says how "
        "many did. A replicate's random numbers follow from the names of its experiment and "
        "setting and from its own number, so no seed is chosen. `tables/rates.csv` holds every "
        "figure at full precision.",
        *(_experiment(stored, name) for name in stored.rates["experiment"].unique()),
    )


def _experiment(stored: StoredValidation, name: str) -> str:
    experiment = load(name)
    rows = stored.rates[stored.rates["experiment"] == name]
    failures = rows["reason"][(rows["verdict"] == NOT_MET) & (rows["reason"] != "")].unique()
    return blocks(
        f"### {literal(experiment.title)} {{#rates-{name}}}",
        literal(experiment.description),
        f"Command: `{COMMAND} {name}`",
        table(f"rates-{name}", f"{literal(experiment.title)}.", *columns(rows)),
        notes((NOT_MET.capitalize(), reason) for reason in failures),
    )

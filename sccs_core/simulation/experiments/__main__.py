"""Runs one experiment without Snakemake, and prints its table as Markdown."""

import sys
from fnmatch import fnmatchcase

import click

from sccs_core.simulation.experiments import EXPERIMENTS, load
from sccs_core.simulation.experiments.running import COMMAND, SHORTENED, columns, rates, run
from sccs_core.simulation.performance import NOT_MET


@click.command()
@click.argument("name", type=click.Choice(list(EXPERIMENTS)))
@click.option(
    "--replicates",
    type=click.IntRange(min=1),
    help="The replicates of each setting. With fewer than the experiment's own, it is not judged.",
)
@click.option(
    "--setting",
    "patterns",
    multiple=True,
    help="Run only the settings with this name, in which * matches any text. It can be repeated.",
)
def main(name: str, replicates: int | None, patterns: tuple[str, ...]) -> None:
    """Run one experiment and print its table. The exit code is 1 if a limit is missed."""
    experiment = load(name)
    known = [setting.name for setting in experiment.settings]
    chosen = []
    for pattern in patterns or ("*",):
        if not (matches := [setting for setting in known if fnmatchcase(setting, pattern)]):
            raise click.UsageError(f"No setting matches {pattern!r}. They are: {'; '.join(known)}.")
        chosen += matches
    numbers = range(1, (replicates or EXPERIMENTS[name].replicates) + 1)
    table = rates(name, [run(name, numbers, chosen)])
    names, figures = columns(table)
    rows = [[*names, *figures], [":--"] * len(names) + ["--:"] * len(figures)]
    rows += map(list, zip(*names.values(), *figures.values(), strict=True))
    click.echo(f"## {experiment.title}\n\n{experiment.description}\n")
    click.echo("\n".join(f"| {' | '.join(row)} |" for row in rows))
    if (table["reason"] == SHORTENED).any():
        click.echo(f"\n{SHORTENED}")
    sys.exit(1 if (table["verdict"] == NOT_MET).any() else 0)


if __name__ == "__main__":
    main(prog_name=COMMAND)

"""The commands. Each imports what it needs when it runs, so that the others stay quick."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from gridparley import __version__
from gridparley.cli import options as o
from gridparley.cli.compare import compare
from gridparley.cli.outcome import exit_codes, finish
from gridparley.cli.sweep import sweep

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gridparley {__version__}")
        raise typer.Exit


@app.callback(
    epilog="Exit codes: 0 converged, 1 failed, 2 bad input, 3 done but not all converged."
)
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A transactive market and an AC power flow negotiate every interval, over HELICS."""


@app.command()
def run(
    scenario: o.ScenarioName,
    out: o.ResultsFolder = None,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
    mode: o.LaunchMode = "process",
    network: o.Network = None,
    mechanism: o.Mechanism = None,
    start: o.Start = None,
    intervals: o.Intervals = None,
    seed: o.Seed = None,
    variant: o.Variant = None,
    settings: o.Settings = None,
) -> None:
    """Run a scenario, and write its results and report."""
    with exit_codes(), ExitStack() as stack:
        from gridparley.launch.members import own_members

        # The federates load their libraries while this process checks the scenario.
        members = stack.enter_context(own_members(mode, head_start=True))

        from gridparley.cli.progress import progress_bar
        from gridparley.launch.federation import Mode, check_launch
        from gridparley.launch.opening import is_finished, open_results
        from gridparley.launch.session import folder_for, run_to_end
        from gridparley.prepare import prepare

        study = prepare(
            scenario, o.overrides(network, mechanism, start, intervals, seed, variant, settings)
        )
        check_launch(study.scenario, mode)
        with open_results(study, folder_for(scenario, out, resume), overwrite, resume) as results:
            if is_finished(results):
                print("The run had already finished; nothing was computed.")
            title, count = study.scenario.name, study.scenario.time.intervals
            with progress_bar(title, count, results) as on_progress:
                try:
                    summary = run_to_end(study, results, Mode(mode), on_progress, members)
                except KeyboardInterrupt as interrupt:
                    interrupt.add_note("Continue it with --resume.")
                    raise
        finish(summary, results)


@app.command()
def export(
    scenario: o.ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for runner.json.")],
    overwrite: o.Overwrite = False,
    network: o.Network = None,
    mechanism: o.Mechanism = None,
    start: o.Start = None,
    intervals: o.Intervals = None,
    seed: o.Seed = None,
    variant: o.Variant = None,
    settings: o.Settings = None,
) -> None:
    """Write a runner.json for `helics run`. Its results go to DIR/results."""
    with exit_codes():
        from gridparley.launch.export import export as write_export
        from gridparley.launch.export import instructions
        from gridparley.prepare import prepare

        study = prepare(
            scenario, o.overrides(network, mechanism, start, intervals, seed, variant, settings)
        )
        print(instructions(study.scenario, write_export(study, out, overwrite)))


@app.command()
def validate(
    scenario: o.ScenarioName,
    network: o.Network = None,
    mechanism: o.Mechanism = None,
    start: o.Start = None,
    intervals: o.Intervals = None,
    seed: o.Seed = None,
    variant: o.Variant = None,
    settings: o.Settings = None,
) -> None:
    """Report every fault in a scenario, without running it."""
    with exit_codes():
        from gridparley.grid.preview import network_notes
        from gridparley.own_code import short_name
        from gridparley.prepare import prepare
        from gridparley.scenario.files import feeder_studies

        changes = o.overrides(network, mechanism, start, intervals, seed, variant, settings)
        study = prepare(scenario, changes)
        time = study.scenario.time
        print(f"{study.scenario.name} is valid: {time.intervals} intervals from {time.start}.")
        for name, feeder in feeder_studies(study).items():
            own = feeder.scenario
            sizes = {
                "home": sum(home.count for home in own.homes),
                "microgrid": len(own.microgrids),
                "aggregator": len(own.aggregators),
            }
            who = ", ".join(f"{n:,} {noun}{'s' * (n > 1)}" for noun, n in sizes.items() if n)
            print(f"  {name}: {who}, mechanism {short_name(own.market.mechanism)}")
        for note in (*network_notes(study), *study.notes):
            print(f"  {note}")


@app.command("list")
def list_shipped() -> None:
    """Show the scenarios, networks and mechanisms that are installed."""
    with exit_codes():
        from gridparley.cli.listing import print_shipped

        print_shipped()


@app.command()
def regress(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="By default, all shipped ones."),
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Store new results instead.")] = False,
    mode: o.LaunchMode = "process",
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the outcomes as JUnit XML.")
    ] = None,
) -> None:
    """Run scenarios again, and compare them with their stored results."""
    with exit_codes():
        from gridparley.cli.regress import regress_all

        raise typer.Exit(regress_all(scenarios or [], update, mode, junit))


app.command()(compare)
app.command()(sweep)


@app.command()
def report(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
) -> None:
    """Write a run's report.html again. It works for a run that ended early, too."""
    with exit_codes():
        from gridparley.results.report import write_report

        print(write_report(results))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the scenario.")],
    network: Annotated[str, typer.Option(metavar="NAME_OR_FILE")] = "ieee13",
    homes: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10_000_000, help="By default, as many as suit the network."
        ),
    ] = None,
) -> None:
    """Write a short, commented scenario to start from."""
    with exit_codes():
        from gridparley.cli.starter import write_starter
        from gridparley.textfiles import shell_word

        count = write_starter(folder, network, homes)
        print(
            f"Wrote a scenario of {count:,} homes. Start it with: "
            f"gridparley run {shell_word(folder)}"
        )


@app.command()
def powerflow(
    network: Annotated[str, typer.Argument(metavar="NETWORK", help="A name or a file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    per_phase: Annotated[
        bool, typer.Option("--per-phase", help="Solve a .dss file per phase.")
    ] = False,
) -> None:
    """Solve a network's base case, and list what its import approximated."""
    with exit_codes():
        from gridparley.cli.powerflow import print_base_case

        print_base_case(network, per_phase, as_json)

"""The `compare` command."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridparley.cli import options as o
from gridparley.cli import studying as s
from gridparley.cli.outcome import exit_codes
from gridparley.errors import ExitCode, bad_input
from gridparley.scenario.overrides import Overrides

if TYPE_CHECKING:
    from gridparley.studies.comparison import Comparison

_PAGE, _TOTALS, _PARTIES = "compare.html", "compare.csv", "parties.csv"
_MOST_ROWS = 15


def compare(
    given: Annotated[
        list[str],
        typer.Argument(
            metavar="RUN... | SCENARIO", help="Results folders, or with --mechanisms a scenario."
        ),
    ],
    mechanisms: Annotated[
        str | None, typer.Option(metavar="A,B", help="Run each, and dlmp where it applies.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/NAME-compare.")
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="RUN", help="What gains are over; by default tariff, or the first."),
    ] = None,
    ignore_grid: Annotated[
        Literal["first", "all", "none"] | None,
        typer.Option(
            help="Which to run again without the grid's feedback. "
            "By default the first mechanism, and no stored run."
        ),
    ] = None,
    stored_value: Annotated[
        float | None,
        typer.Option(
            metavar="PER_KWH", help="Of energy left in store; by default the mean price of energy."
        ),
    ] = None,
    jobs: s.Jobs = None,
    cluster: s.Cluster = None,
    mode: s.CaseMode = "direct",
    timeout: s.Timeout = None,
    network: o.Network = None,
    start: o.Start = None,
    intervals: o.Intervals = None,
    seed: o.Seed = None,
    variant: o.Variant = None,
    settings: o.Settings = None,
) -> None:
    """Put runs or mechanisms side by side: welfare, bills, winners and losers, and the grid."""
    with exit_codes():
        from gridparley.studies import rivals
        from gridparley.studies.comparison import Comparison, check_baseline
        from gridparley.studies.comparison_page import write_comparison
        from gridparley.studies.folder import claimed, slug
        from gridparley.studies.run import Run
        from gridparley.studies.runner import Launch, look_up, run_pending

        fixed = o.overrides(network, None, start, intervals, seed, variant, settings)
        if stored_value is not None and not 0 <= stored_value < math.inf:
            raise bad_input("--stored-value", "", "give a price per kWh, of 0 or more.")
        if mechanisms is None:
            runs = rivals.stored_runs(given)
            if fixed != Overrides():
                raise bad_input("", "", "stored runs cannot be changed. Add --mechanisms to rerun.")
            cases = rivals.twin_cases(runs, ignore_grid or "none", mode)
            title = "-".join(run.name for run in runs)
        elif len(given) > 1:
            raise bad_input("--mechanisms", "", "takes one scenario. Write a,b without spaces.")
        else:
            cases = rivals.mechanism_cases(
                given[0], mechanisms, fixed, ignore_grid or "first", mode
            )
            runs, title = [], cases[0].scenario_name
        check_baseline(baseline, [*(run.name for run in runs), *map(rivals.name_of, cases)])

        out = out or Path("results", f"{slug(title)}-compare")
        with claimed(out, "compare") as folder:
            # An earlier comparison's files must not pass for this one's.
            for name in (_PAGE, _TOTALS, _PARTIES):
                (out / name).unlink(missing_ok=True)
            outcomes = look_up(cases, folder)
            with s.counting("Running", len(cases)) as on_progress:
                run_pending(outcomes, folder, Launch(jobs, cluster, mode, timeout), on_progress)
            ended = {rivals.name_of(each.case): each for each in outcomes}
            runs += [Run(each.folder, name) for name, each in ended.items() if each.record]
            failed = {name: each for name, each in ended.items() if not each.record}
            failures = [f"{name} failed: {each.detail}" for name, each in failed.items()]
            if not runs or baseline in failed:
                print(*failures, sep="\n")
                raise typer.Exit(ExitCode.FAILED)
            comparison = Comparison(runs, baseline, stored_value)
            folder.write_table(_TOTALS, comparison.totals)
            folder.write_table(_PARTIES, comparison.parties)
            folder.describe(
                runs=[run.name for run in runs],
                failed=list(failed),
                baseline=comparison.baseline.name,
                yardstick=comparison.yardstick.name,
                stored_value_per_kwh=comparison.stored_per_kwh,
                welfare_leaves_out=list(comparison.omissions()),
            )
            write_comparison(out / _PAGE, comparison, failures)
        _print(comparison, failures)
        if ignore_grid is None and not any(run.ignores_grid for run in runs) and not cases:
            print("To see what ignoring the grid would have broken, add --ignore-grid first.")
        print(f"Page:   {out / _PAGE}\nTables: {out / _TOTALS}, {out / _PARTIES}", flush=True)
        if failures or not all(run.is_complete for run in runs):
            raise typer.Exit(ExitCode.FAILED)
        converged = all(run.converged for run in runs)
        raise typer.Exit(ExitCode.OK if converged else ExitCode.NOT_CONVERGED)


def _print(comparison: "Comparison", failures: list[str]) -> None:
    from gridparley.results.methods.common import Table
    from gridparley.studies.comparison_page import sentences
    from gridparley.studies.comparison_views import views

    for view in views(comparison, _MOST_ROWS):
        table = next(part for part in view.parts if isinstance(part, Table))
        s.print_table(view.title, table)
    print("", *failures, *sentences(comparison), sep="\n")

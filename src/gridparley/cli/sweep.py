"""The `sweep` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridparley.cli import options as o
from gridparley.cli import studying as s
from gridparley.cli.outcome import exit_codes
from gridparley.errors import ExitCode, bad_input, choices

if TYPE_CHECKING:
    from gridparley.studies.runner import Outcome

_SHOWN = "welfare,curtailed_kwh,losses_kwh,peak_kw,intervals_broken_delivered"
_MOST_POINTS_SHOWN = 60


def _axis(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The grid")


def sweep(
    scenario: o.ScenarioName,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/NAME-sweep.")
    ] = None,
    vary: Annotated[list[str] | None, _axis("KEY=A,B", "A key's values. Repeat it.")] = None,
    seeds: Annotated[str | None, _axis("1-10", "The seeds to average over.")] = None,
    mechanisms: Annotated[str | None, _axis("A,B", "Names, or file.py:Class.")] = None,
    variants: Annotated[str | None, _axis("A,B", "`base` is the scenario itself.")] = None,
    networks: Annotated[str | None, _axis("A,B", "Names or files.")] = None,
    confidence: Annotated[float, typer.Option(metavar="SHARE", help="Of the intervals.")] = 0.95,
    include_unconverged: Annotated[
        bool, typer.Option("--include-unconverged", help="Average those cases too.")
    ] = False,
    show: Annotated[
        str, typer.Option(metavar="A,B", help="The measures to print.", show_default=False)
    ] = _SHOWN,
    jobs: s.Jobs = None,
    cluster: s.Cluster = None,
    mode: s.CaseMode = "direct",
    timeout: s.Timeout = None,
    network: o.Network = None,
    mechanism: o.Mechanism = None,
    start: o.Start = None,
    intervals: o.Intervals = None,
    variant: o.Variant = None,
    settings: o.Settings = None,
) -> None:
    """Run a grid of cases in parallel, and average over seeds. A rerun skips finished cases."""
    with exit_codes():
        from gridparley.studies import axes as a

        named = {"network": networks, "variant": variants, "mechanism": mechanisms}
        axes = [a.of_names(name, text) for name, text in named.items() if text is not None]
        axes += [*map(a.of_setting, vary or []), *([] if seeds is None else [a.of_seeds(seeds)])]
        if not axes:
            remedy = "Give --vary, --seeds, --mechanisms, --variants or --networks."
            raise bad_input("", "", f"there is nothing to sweep. {remedy}")
        if not 0 < confidence < 1:
            raise bad_input("--confidence", "", "give a share between 0 and 1, such as 0.95.")
        fixed = o.overrides(network, mechanism, start, intervals, None, variant, settings)
        with s.counting("Checking", a.count_cases(axes)) as on_checked:
            from gridparley.studies.cases import Checker

            cases = Checker(scenario, mode).grid(fixed, axes, on_checked)

        from gridparley.studies.folder import claimed, slug
        from gridparley.studies.runner import Launch, look_up, run_pending
        from gridparley.studies.sweep import CASES, TABLE, write_tables

        out = out or Path("results", f"{slug(cases[0].scenario_name)}-sweep")
        with claimed(out, "sweep") as folder:
            outcomes = look_up(cases, folder)
            # The tables of an earlier grid must not pass for this one's, even after a kill.
            write_tables(folder, outcomes, confidence, include_unconverged)
            try:
                with s.counting("Running", len(cases)) as on_progress:
                    run_pending(outcomes, folder, Launch(jobs, cluster, mode, timeout), on_progress)
            except KeyboardInterrupt as interrupt:
                kept = f"{sum(bool(each.record) for each in outcomes)} of {len(cases)} cases"
                interrupt.add_note(f"Interrupted. {kept} are kept in {out}; run again to go on.")
                raise
            finally:
                table = write_tables(folder, outcomes, confidence, include_unconverged)
        _print_means(outcomes, table, show, confidence)
        _print_remarks(outcomes, confidence, include_unconverged)
        print(f"Means: {out / TABLE}\nCases: {out / CASES}", flush=True)
        statuses = {each.status for each in outcomes}
        if "failed" in statuses:
            raise typer.Exit(ExitCode.FAILED)
        raise typer.Exit(ExitCode.NOT_CONVERGED if "unconverged" in statuses else ExitCode.OK)


def _print_means(outcomes: list["Outcome"], table: Any, show: str, confidence: float) -> None:
    from gridparley.results.methods.common import Table, counted
    from gridparley.studies.sweep import points
    from gridparley.studies.wording import figures

    reused = sum(each.is_reused for each in outcomes)
    before = f", {reused} of them finished before" if reused else ""
    print(f"{outcomes[0].case.scenario_name}: {counted(len(outcomes), 'case')}{before}")
    grid = list(points(outcomes))
    shown, axes = grid[:_MOST_POINTS_SHOWN], list(grid[0][0])
    totals = table[table.party == ""]
    rows = {(*row[: len(axes) + 1],): row for row in totals.itertuples(index=False)}
    columns = [
        (", ".join(axes), [", ".join(point.values()) or "all seeds" for point, _ in shown]),
        ("n", [f"{rows[*point.values(), 'welfare'].n}/{len(own)}" for point, own in shown]),
    ]
    for name in map(str.strip, show.split(",")):
        found = [rows.get((*point.values(), name)) for point, _ in shown]
        if any(found):
            means = [row.mean if row else None for row in found]
            halves = [row.ci_high - row.mean if row else None for row in found]
            texts = figures([*means, *halves])
            pairs = zip(texts, texts[len(means) :], strict=False)
            columns.append(
                (name, [mean if ci == "n/a" else f"{mean} ± {ci}" for mean, ci in pairs])
            )
        elif any(each.record for each in outcomes):
            print(f"--show: no measure '{name}'. {choices(name, totals.measure.unique())}")
    has_spread = totals.sd.notna().any()
    title = f"Means across seeds, with {100 * confidence:g} % confidence intervals"
    s.print_table(title if has_spread else "Results", Table(columns))
    print(f"  and {len(grid) - len(shown)} more points\n" if len(grid) > len(shown) else "")
    if has_spread and not totals.sd.max() > 0:
        print("The seeds made no difference: nothing in this scenario is random.")


def _print_remarks(outcomes: list["Outcome"], confidence: float, with_unconverged: bool) -> None:
    from gridparley.studies.ranking import sweep_remarks

    first_of: dict[str, Outcome] = {}
    twins = [
        (first.case.title, each.case.title)
        for each in outcomes
        if (first := first_of.setdefault(each.case.fingerprint, each)) is not each
    ]
    if twins:
        print("Some cases are the same scenario, such as '{}' and '{}'.".format(*twins[0]))
    for line in sweep_remarks(outcomes, confidence, with_unconverged):
        print(line)
    s.print_troubles(
        "Not converged, and averaged in all the same:"
        if with_unconverged
        else "Not converged, and left out of the means (--include-unconverged takes them in):",
        [each for each in outcomes if each.status == "unconverged"],
    )
    s.print_troubles(
        "Failed, and left out of the means (a rerun tries them again):",
        [each for each in outcomes if each.status == "failed"],
    )

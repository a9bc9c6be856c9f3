"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from gridparley.scenario.overrides import Overrides, parse_setting

_CHANGES = "Changes to the scenario"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A shipped name, a folder or a TOML file.")
]
Network = Annotated[
    str | None,
    Option(
        metavar="NAME_OR_FILE",
        help="Move the homes onto another network.",
        rich_help_panel=_CHANGES,
    ),
]
Mechanism = Annotated[
    str | None,
    Option(metavar="NAME", help="A name from `list`, or file.py:Class.", rich_help_panel=_CHANGES),
]
Start = Annotated[
    str | None,
    Option(metavar="HH:MM", help="Time of the first interval.", rich_help_panel=_CHANGES),
]
Intervals = Annotated[
    int | None, Option(metavar="N", help="How many intervals.", rich_help_panel=_CHANGES)
]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seed of every random draw.", rich_help_panel=_CHANGES)
]
Variant = Annotated[
    str | None,
    Option(metavar="NAME", help="One of the scenario's variants.", rich_help_panel=_CHANGES),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any key, as in limits.vm_max_pu=1.04.",
        rich_help_panel=_CHANGES,
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier call wrote there.")]
Resume = Annotated[
    bool, Option("--resume", help="Continue the run in the results folder, if there is one.")
]
LaunchMode = Annotated[
    Literal["process", "thread", "direct"],
    Option(help="Federates as processes, as threads, or as plain calls without HELICS."),
]
ResultsFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Results folder; by default a new one under results/.")
]


def overrides(
    network: str | None,
    mechanism: str | None,
    start: str | None,
    intervals: int | None,
    seed: int | None,
    variant: str | None,
    settings: list[str] | None,
) -> Overrides:
    by_key = dict(map(parse_setting, settings or []))
    return Overrides(network, mechanism, start, intervals, seed, variant, by_key)

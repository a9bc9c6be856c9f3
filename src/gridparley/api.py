"""The Python entry points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridparley.errors import bad_input, choices
from gridparley.launch.federation import Mode, check_launch
from gridparley.launch.opening import open_results
from gridparley.launch.portable import check_portable
from gridparley.launch.session import folder_for, run_to_end
from gridparley.prepare.objects import prepare_objects
from gridparley.results.reader import Results, load_results
from gridparley.scenario.files import AnyStudy


def load_scenario(
    scenario: str | Path | Mapping[str, Any],
    *,
    network: Any = None,
    mechanism: str | type | None = None,
    start: str | None = None,
    intervals: int | None = None,
    seed: int | None = None,
    variant: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> AnyStudy:
    """Check a scenario and load its data, for use with `open_market`. Raises `InputError`.

    `scenario` is a shipped name, a folder, a TOML file, or a dict with the keys of one. `settings`
    maps dotted keys to values. A pandapower net or a data frame may stand for a file.
    """
    options = {"network": network, "mechanism": mechanism, "start": start, "intervals": intervals}
    return prepare_objects(scenario, options | {"seed": seed, "variant": variant}, settings or {})


def run(
    scenario: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    mode: str = "process",
    overwrite: bool = False,
    resume: bool = False,
    **changes: Any,
) -> Results:
    """Run a scenario, and return its tables. `changes` are the keywords of `load_scenario`.

    Raises `InputError` before anything starts, or `RunError` if the run ends early. Intervals that
    do not converge raise nothing: look at `Results.converged`. With `resume`, it continues the run
    that `out` holds.
    """
    if mode not in tuple(Mode):
        raise bad_input("mode", "", f"no mode '{mode}'. {choices(mode, Mode)}")
    study = load_scenario(scenario, **changes)
    check_launch(study.scenario, mode)
    if mode == Mode.PROCESS:
        check_portable(study)
    with open_results(study, folder_for(scenario, out, resume), overwrite, resume) as folder:
        run_to_end(study, folder, Mode(mode))
    return load_results(folder)

"""Writes a scenario as a folder that `helics run` can start, with one more for each other host."""

import json
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.launch.board import NAME_VARIABLE, SUPERVISOR
from gridparley.launch.federation import check_launch
from gridparley.launch.manifest import MANIFEST_FILE, Manifest
from gridparley.launch.members import ONE_THREAD, module_of
from gridparley.results.contents import stored_inputs
from gridparley.results.folder import bundle
from gridparley.results.ownership import OwnFiles
from gridparley.scenario.files import AnyStudy
from gridparley.scenario.hosts import MAIN_HOST
from gridparley.scenario.roster import federates_on
from gridparley.scenario.system import AnyScenario
from gridparley.textfiles import shell_word

RUNNER_FILE = Path("runner.json")
_HOSTS = Path("hosts")
_RECORD = Path(".export-files")
# Windows has no `python3` in a virtual environment.
_PYTHON = "python" if sys.platform == "win32" else "python3"


def _runner_file(scenario: AnyScenario, host: str) -> bytes:
    # A folder that goes to another machine cannot know where Python is.
    python = _PYTHON if scenario.federation.hosts else sys.executable
    # Our broker is an ordinary entry, because the built-in one takes no flags. It comes first, so
    # that `helics run` gives it a second to record a failure before killing it.
    members = (SUPERVISOR if host == MAIN_HOST else "host", *federates_on(scenario, host))
    entries = [
        {
            "name": member,
            "directory": ".",
            "host": "localhost",
            "exec": shlex.join([python, "-m", module_of(member)]),
            "env": ONE_THREAD | ({NAME_VARIABLE: member} if "-" in member else {}),
        }
        for member in members
    ]
    config = {"name": scenario.name, "broker": False, "federates": entries}
    return (json.dumps(config, indent=2) + "\n").encode()


def _homes(scenario: AnyScenario) -> dict[str, Path]:
    return {MAIN_HOST: Path()} | {
        host.name: _HOSTS / host.name for host in scenario.federation.hosts
    }


def export(study: AnyStudy, folder: Path, overwrite: bool) -> Path:
    """Returns the main host's runner file."""
    scenario, inputs = study.scenario, bundle(study)
    files: dict[Path, bytes] = {}
    check_launch(scenario, "export")
    for host, home in _homes(scenario).items():
        own = inputs | {RUNNER_FILE: _runner_file(scenario, host)}
        if scenario.federation.hosts:
            own[MANIFEST_FILE] = Manifest.of(host, inputs).model_dump_json(indent=2).encode()
        files |= {home / name: content for name, content in own.items()}
    if not overwrite and (present := [name for name in files if (folder / name).exists()]):
        raise bad_input(folder / present[0], "", "exists. Give another folder, or --overwrite.")
    try:
        OwnFiles(folder / _RECORD, _of_first_release).write(files)
    except OSError as error:
        raise bad_input(
            folder, "", f"cannot be written ({error.strerror}). Give another."
        ) from None
    return folder / RUNNER_FILE


def _of_first_release(folder: Path) -> tuple[list[Path], list[Path]]:
    """An export is known by its runner file, which is the user's once it starts other federates."""
    found = []
    for home in (Path(), *(path.relative_to(folder) for path in (folder / _HOSTS).glob("*"))):
        with suppress(OSError, ValueError, KeyError, TypeError):
            entries = json.loads((folder / home / RUNNER_FILE).read_bytes())["federates"]
            ours = [f" -m {module_of(each['name'])}" in each["exec"] for each in entries]
            names = [*stored_inputs(folder / home), MANIFEST_FILE] if any(ours) else []
            found += [home / name for name in names + [RUNNER_FILE] * (bool(ours) and all(ours))]
    return found, []


def instructions(scenario: AnyScenario, runner: Path) -> str:
    """What the user does next."""
    start = f"helics run --path {shell_word(runner)}"
    if not scenario.federation.hosts:
        return f"Start it with: {start}"
    lines = [f"On the main host ({scenario.federation.address}): {start}"]
    lines += [
        f"Copy {runner.parent / home} to host {host}, and in it: helics run --path {RUNNER_FILE}"
        for host, home in _homes(scenario).items()
        if host != MAIN_HOST
    ]
    return "\n".join([*lines, f"On each host, `{_PYTHON}` must be the Python that has gridparley."])

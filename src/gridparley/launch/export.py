"""Writes a scenario as a folder that `helics run` can start."""

import json
import shlex
import sys
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.launch.board import federates_of
from gridparley.launch.federation import SUPERVISOR
from gridparley.launch.members import ONE_THREAD, module_of
from gridparley.results.folder import bundle, write_files
from gridparley.scenario.files import AnyStudy

RUNNER_FILE = Path("runner.json")


def runner_config(name: str, commands: dict[str, list[str]]) -> dict[str, object]:
    # Our broker is an ordinary entry, because the built-in one takes no flags. It comes first, so
    # that `helics run` gives it a second to record a failure before killing it.
    return {
        "name": name,
        "broker": False,
        "federates": [
            {
                "name": member,
                "directory": ".",
                "host": "localhost",
                "exec": shlex.join(commands[member]),
                "env": ONE_THREAD,
            }
            for member in commands
        ],
    }


def export(study: AnyStudy, folder: Path, overwrite: bool) -> Path:
    commands = {
        member: [sys.executable, "-m", module_of(member)]
        for member in (SUPERVISOR, *federates_of(study.scenario))
    }
    config = json.dumps(runner_config(study.scenario.name, commands), indent=2) + "\n"
    files = bundle(study) | {RUNNER_FILE: config.encode()}
    if not overwrite and (present := [name for name in files if (folder / name).exists()]):
        raise bad_input(folder / present[0], "", "exists. Give another folder, or --overwrite.")
    try:
        write_files(folder, files)
    except OSError as error:
        raise bad_input(
            folder, "", f"cannot be written ({error.strerror}). Give another."
        ) from None
    return folder / RUNNER_FILE

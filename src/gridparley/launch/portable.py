"""Refuses classes that a federate's own process could not find."""

from gridparley.errors import bad_input
from gridparley.own_code import IN_THIS_PROCESS
from gridparley.scenario.files import AnyStudy, classes_of


def check_portable(study: AnyStudy) -> None:
    # A market without the grid runs in this process, whatever the mode.
    if study.scenario.negotiation.grid == "none":
        return
    for name in classes_of(study):
        if name.startswith(IN_THIS_PROCESS):
            kind = name.removeprefix(IN_THIS_PROCESS).partition("#")[0]
            raise bad_input(
                "mode",
                "",
                f"{kind} is defined in a notebook, script or function, so other processes cannot "
                f'load it. Give mode="thread" or mode="direct", or put it in a file and name it '
                f'as "file.py:{kind}".',
            )

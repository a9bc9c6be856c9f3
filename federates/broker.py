"""The broker entry of a `helics run` federation. It supervises as `gridparley run` would."""

import os
from pathlib import Path

from gridparley.cli.outcome import exit_codes, finish
from gridparley.launch.federation import check_launch, supervise
from gridparley.launch.members import siblings
from gridparley.launch.opening import RESUME_VARIABLE, open_results
from gridparley.launch.remote import gathered_hosts
from gridparley.prepare import prepare
from gridparley.scenario.overrides import Overrides


def main() -> None:
    with siblings() as members, exit_codes():
        study = prepare(Path.cwd(), Overrides())
        check_launch(study.scenario, "export")
        resume = os.environ.get(RESUME_VARIABLE) == "1"
        with (
            gathered_hosts(study.scenario, Path.cwd()) as hosts,
            open_results(
                study, Path("results").resolve(), overwrite=False, resume=resume
            ) as results,
        ):
            summary = supervise(study.scenario, results, members, hosts)
        finish(summary, results)


if __name__ == "__main__":
    main()

"""The broker entry of a `helics run` federation. It supervises as `gridparley run` would."""

import shutil
from pathlib import Path

from gridparley.cli.outcome import exit_codes, finish
from gridparley.launch.board import Board
from gridparley.launch.federation import supervise
from gridparley.launch.members import Members
from gridparley.prepare import prepare
from gridparley.results.folder import create_results
from gridparley.scenario.overrides import Overrides


def main() -> None:
    board = Board.of_siblings()
    members = Members(board)
    with exit_codes():
        try:
            study = prepare(Path.cwd(), Overrides())
            results = create_results(study, Path("results").resolve(), overwrite=False)
            finish(supervise(study.scenario, results, board, members, lambda done: None), results)
        finally:
            board.order_stop()
            members.end()
            shutil.rmtree(board.folder, ignore_errors=True)


if __name__ == "__main__":
    main()

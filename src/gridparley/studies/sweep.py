"""A sweep's tables: one row for each case, and each measure's mean across the seeds."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gridparley.studies.axes import SEED
from gridparley.studies.folder import StudyFolder
from gridparley.studies.runner import Outcome

TABLE = "sweep.csv"
CASES = "cases.csv"
_STATISTICS = ("mean", "sd", "ci_low", "ci_high", "confidence")
_COUNTS = ("n", "n_unconverged", "n_left_out")


def points(outcomes: list[Outcome]) -> Iterator[tuple[dict[str, str], list[Outcome]]]:
    """Each point of the grid, with its case for every seed."""
    grouped: dict[tuple[tuple[str, str], ...], list[Outcome]] = {}
    for outcome in outcomes:
        point = tuple(pair for pair in outcome.case.labels.items() if pair[0] != SEED)
        grouped.setdefault(point, []).append(outcome)
    return ((dict(point), own) for point, own in grouped.items())


def statistics(values: list[float], confidence: float) -> tuple[float, float, float, float]:
    """The mean, the sample's standard deviation, and Student's interval for the mean."""
    if len(values) < 2:
        return values[0] if values else np.nan, np.nan, np.nan, np.nan
    # Shifted, so that equal values have a spread of exactly zero.
    shifts = np.subtract(values, values[0])
    mean, sd = values[0] + float(shifts.mean()), float(shifts.std(ddof=1))
    half = float(stdtrit(len(values) - 1, (1 + confidence) / 2)) * sd / len(values) ** 0.5
    return mean, sd, mean - half, mean + half


def tidy_table(outcomes: list[Outcome], confidence: float, with_unconverged: bool) -> Any:
    """A row for each point, measure and party. A point with nothing to average keeps its rows."""
    rows = []
    for point, own in points(outcomes):
        figures = [(_figures(each), each.status) for each in own]
        keys = dict.fromkeys(key for found, _ in figures for key in found) or [("welfare", "")]
        for key in keys:
            taken = [
                (value, status == "unconverged")
                for found, status in figures
                if (value := found.get(key)) is not None
                and (with_unconverged or status == "converged")
            ]
            counts = len(taken), sum(flag for _, flag in taken), len(own) - len(taken)
            stats = statistics([value for value, _ in taken], confidence)
            rows.append((*point.values(), *key, *stats, confidence, *counts))
    axes = [name for name in outcomes[0].case.labels if name != SEED]
    return pd.DataFrame(rows, columns=[*axes, "measure", "party", *_STATISTICS, *_COUNTS])


def _figures(outcome: Outcome) -> dict[tuple[str, str], float | None]:
    record = outcome.record
    return {(name, ""): value for name, value in record.get("measures", {}).items()} | {
        (name, party): value
        for name, by_party in record.get("parties", {}).items()
        for party, value in by_party.items()
    }


def sweep_omissions(outcomes: list[Outcome]) -> list[str]:
    """List what welfare leaves out in any of the cases."""
    lines = (line for each in outcomes for line in each.record.get("omissions", ()))
    return list(dict.fromkeys(lines))


def write_tables(
    folder: StudyFolder, outcomes: list[Outcome], confidence: float, with_unconverged: bool
) -> Any:
    """Returns the tidy table."""
    cases = [
        each.case.labels
        | {
            "status": each.status,
            "detail": each.detail,
            "folder": each.folder.relative_to(folder.path).as_posix(),
        }
        | each.record.get("measures", {})
        for each in outcomes
    ]
    table = tidy_table(outcomes, confidence, with_unconverged)
    folder.write_table(CASES, pd.DataFrame(cases))
    folder.write_table(TABLE, table)
    labels = [each.case.labels for each in outcomes]
    folder.describe(
        scenario=outcomes[0].case.scenario_name,
        axes={name: list(dict.fromkeys(each[name] for each in labels)) for name in labels[0]},
        confidence=confidence,
        include_unconverged=with_unconverged,
        welfare_leaves_out=sweep_omissions(outcomes),
        cases_by_status=Counter(each.status for each in outcomes),
    )
    return table

"""What may be said about the order of a sweep's welfare figures."""

from collections.abc import Iterator
from typing import Any

from gridparley.studies.axes import SEED
from gridparley.studies.likeness import modelled_apart
from gridparley.studies.run import Run
from gridparley.studies.runner import Outcome
from gridparley.studies.sweep import points, statistics, sweep_omissions

_MOST_NAMED = 5
_MECHANISM = "mechanism"
_MOMENTARY = ("regulation.intervals_momentary", "regulation.intervals_momentary_unsolved")
_BySeed = dict[str | None, dict[str, Any]]


def sweep_remarks(outcomes: list[Outcome], confidence: float, with_unconverged: bool) -> list[str]:
    """Name the ties, the points that are unlike or broke a limit, and what welfare leaves out."""
    counted = ("converged", "unconverged") if with_unconverged else ("converged",)
    named = {", ".join(point.values()) or "all seeds": own for point, own in points(outcomes)}
    by_point = {
        name: {
            each.case.labels.get(SEED): each.record["measures"]
            for each in own
            if each.status in counted and each.record["measures"].get("welfare") is not None
        }
        for name, own in named.items()
    }
    lines = list(_ties({name: own for name, own in by_point.items() if own}, confidence))
    lines += dict.fromkeys(_unlike_mechanisms([own[0] for own in named.values()]))

    def with_any(*measures: str) -> list[str]:
        """Cases that are left out of the means count here too."""
        return [
            name
            for name, own in named.items()
            if any(each.record.get("measures", {}).get(key) for each in own for key in measures)
        ]

    if broke := with_any("intervals_broken_final", "intervals_broken_delivered"):
        lines.append(f"A limit is broken under {_named(broke)}. Welfare counts no harm from that.")
    if broke := with_any(*_MOMENTARY):
        lines.append(f"Step by step within an interval, a limit is broken under {_named(broke)}.")
    if unsolved := with_any("intervals_unsolved"):
        lines.append(
            f"A power flow has no solution under {_named(unsolved)}. Such an interval counts as "
            "broken, and its case has no welfare."
        )
    return [*lines, *sweep_omissions(outcomes)]


def _unlike_mechanisms(outcomes: list[Outcome]) -> Iterator[str]:
    """Set each case against the first that differs from it in the mechanism alone."""
    rivals: dict[tuple[str, ...], list[Outcome]] = {}
    for each in outcomes:
        if each.record:
            rest = tuple(text for axis, text in each.case.labels.items() if axis != _MECHANISM)
            rivals.setdefault(rest, []).append(each)
    for cases in rivals.values():
        if len(cases) > 1:
            first, *others = (Run(each.folder, each.case.labels[_MECHANISM]) for each in cases)
            for run in others:
                if unlike := modelled_apart(run, first):
                    yield f"Not comparable: {run.name} is unlike {first.name} in {unlike}."


def _ties(by_point: dict[str, _BySeed], confidence: float) -> Iterator[str]:
    if len(by_point) < 2:
        return

    def mean(name: str) -> float:
        return statistics([each["welfare"] for each in by_point[name].values()], confidence)[0]

    best = max(by_point, key=mean)
    if tied := [
        name
        for name, own in by_point.items()
        if name != best and not _leads(by_point[best], own, confidence)
    ]:
        yield (
            f"Welfare under '{best}' cannot be told from that under {_named(tied)}: the "
            "difference is within the solvers' noise, or within its confidence interval."
        )


def _leads(first: _BySeed, second: _BySeed, confidence: float) -> bool:
    """Seed by seed, since both points met the same draws."""
    pairs = [(first[seed], second[seed]) for seed in first if seed in second]
    if len(pairs) < min(2, max(len(first), len(second))):
        return False
    mean, _, low, _ = statistics([a["welfare"] - b["welfare"] for a, b in pairs], confidence)
    noise: float = max(each.get("welfare_noise") or 0.0 for pair in pairs for each in pair)
    return mean > noise and not low <= 0


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:_MOST_NAMED]) + more

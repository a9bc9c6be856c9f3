"""What may be said about the order of a sweep's welfare figures."""

from collections.abc import Iterator
from typing import Any

from gridparley.studies.axes import SEED
from gridparley.studies.runner import Outcome
from gridparley.studies.sweep import points, statistics

_MOST_NAMED = 5
_BySeed = dict[str | None, dict[str, Any]]


def sweep_remarks(outcomes: list[Outcome], confidence: float, with_unconverged: bool) -> list[str]:
    """Name the ties, the points that broke a limit, and what welfare leaves out."""
    counted = ("converged", "unconverged") if with_unconverged else ("converged",)
    by_point = {
        ", ".join(point.values()) or "all seeds": {
            each.case.labels.get(SEED): each.record["measures"]
            for each in own
            if each.status in counted and each.record["measures"].get("welfare") is not None
        }
        for point, own in points(outcomes)
    }
    by_point = {name: by_seed for name, by_seed in by_point.items() if by_seed}
    lines = list(_ties(by_point, confidence))
    if broke := [
        name
        for name, by_seed in by_point.items()
        if any(
            measures.get(f"intervals_broken_{stage}")
            for measures in by_seed.values()
            for stage in ("final", "delivered")
        )
    ]:
        lines.append(f"A limit is broken under {_named(broke)}. Welfare counts no harm from that.")
    omissions = (line for each in outcomes for line in each.record.get("omissions", ()))
    return [*lines, *dict.fromkeys(omissions)]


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

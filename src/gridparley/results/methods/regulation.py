"""What regulation adds to the results."""

from dataclasses import asdict
from typing import Any

import numpy as np

from gridparley.results.methods.common import RowsOf, TextRows, counted, numbers
from gridparley.results.methods.regulation_quality import quality
from gridparley.results.methods.regulation_views import views as views

TABLE_KEYS: dict[str, tuple[str, ...]] = {
    "regulation_auctions": ("area", "direction", "auction"),
    "regulation_awards": ("unit",),
    "regulation_deployment": ("area", "direction"),
    "momentary_violations": ("network", "element", "element_index", "phase", "kind"),
    "contracts": ("name",),
    "control_areas": ("area",),
    "frequency": ("area", "elapsed_s"),
    "agc": ("unit", "elapsed_s"),
}
STORED = {
    "regulation_auctions": ["short_mw", "price_per_mwh", "payment"],
    "regulation_awards": ["up_mw", "down_mw", "mean_mw"],
    "regulation_deployment": ["power_flow_solved", "violations"],
    "contracts": ["p_mw", "payment", "wheeling_payment"],
    "control_areas": ["lowest_hz", "highest_hz", "ace_rms_mw"],
}
# Of the nominal frequency. Relays would shed load or trip units by then.
_CREDIBLE = 0.02
_MOST_TOLD = 4


def summarise(rows_of: RowsOf, hours: float) -> dict[str, Any]:
    if not (areas := rows_of("control_areas")):
        return {}
    auctions, awards = rows_of("regulation_auctions"), rows_of("regulation_awards")
    band_hz = float(areas[0]["band_hz"])
    return {
        "regulation": {
            "nominal_hz": float(areas[0]["nominal_hz"]),
            "band_hz": band_hz,
            "lowest_hz": min(numbers(areas, "lowest_hz")),
            "highest_hz": max(numbers(areas, "highest_hz")),
            "ace_rms_mw": float(np.sqrt(np.square(numbers(areas, "ace_rms_mw")).mean())),
            "outside_band_share": float(np.mean(numbers(areas, "outside_band_s"))) / 3600 / hours,
            "capacity_payment": sum(numbers(auctions, "payment")),
            "shortfall_mw_max": max(numbers(auctions, "short_mw")),
            "intervals_short": _intervals(auctions, "short_mw"),
            "intervals_barred": _intervals(awards, "barred_up_mw", "barred_down_mw"),
            "intervals_offers_limited": _intervals(
                awards, "undeliverable_up_mw", "undeliverable_down_mw"
            ),
            **_momentary(rows_of("momentary_violations")),
            "intervals_exhausted": _intervals(areas, "exhausted_s"),
            **_deployment(rows_of("regulation_deployment")),
            "intervals_unstable": len({r["interval"] for r in areas if r["stable"] != "True"}),
            "disturbances": _disturbances(rows_of("frequency"), band_hz),
        }
    }


def _intervals(rows: TextRows, *columns: str) -> int:
    return len(
        {row["interval"] for row in rows if any(float(row.get(c, 0)) > 1e-6 for c in columns)}
    )


def _deployment(rows: TextRows) -> dict[str, Any]:
    worst = max(
        (row for row in rows if row["worst_kind"]),
        key=lambda row: abs(float(row["worst_value"]) / float(row["worst_limit"]) - 1),
        default=None,
    )
    unsolved = {row["interval"] for row in rows if row["power_flow_solved"] != "True"}
    return {
        "intervals_undeliverable": _intervals(rows, "violations"),
        "intervals_deployment_unsolved": len(unsolved),
        "deployment_worst": worst
        and {key: worst[f"worst_{key}"] for key in ("kind", "element")}
        | {key: float(worst[f"worst_{key}"]) for key in ("value", "limit")},
    }


def _momentary(rows: TextRows) -> dict[str, Any]:
    broken = [row for row in rows if row["value"]]
    worst = max(
        broken, key=lambda row: abs(float(row["value"]) / float(row["limit"]) - 1), default=None
    )
    return {
        "intervals_momentary": len({row["interval"] for row in broken}),
        "intervals_momentary_unsolved": len({row["interval"] for row in rows if not row["value"]}),
        "momentary_worst": worst
        and {
            "network": worst["network"],
            "element": f"{worst['element']} {worst['name'] or worst['element_index']}",
            "kind": worst["kind"],
        }
        | {key: float(worst[key]) for key in ("value", "limit", "elapsed_s")},
    }


def _reading(worst: dict[str, Any]) -> str:
    unit = "%" if worst["kind"] == "overload" else " pu"
    return f"with {worst['value']:.5g}{unit} against {worst['limit']:g}{unit}"


def _disturbances(rows: TextRows, band_hz: float) -> list[dict[str, Any]]:
    """Each is judged in its own area, until the next begins in any."""
    names = list(dict.fromkeys(row["area"] for row in rows))
    ends_s, onset_mw, extreme_hz, ace_mw = (
        np.reshape(numbers(rows, column), (-1, len(names)))
        for column in ("elapsed_s", "onset_mw", "extreme_hz", "ace_mw")
    )
    striking = np.abs(onset_mw) > 1e-9
    firsts, found = np.flatnonzero(striking.any(axis=1)).tolist(), []
    for first, end in zip(firsts, [*firsts[1:], len(ends_s)], strict=False):
        start_s = float(ends_s[first - 1, 0]) if first else 0.0
        for area in np.flatnonzero(striking[first]):
            span, load_mw = (slice(first, end), area), float(onset_mw[first, area])
            met = quality(ends_s[span] - start_s, extreme_hz[span], ace_mw[span], load_mw, band_hz)
            found.append({"area": names[area], "elapsed_s": start_s, "p_mw": load_mw} | asdict(met))
    return found


def momentary_sentences(summary: dict[str, Any]) -> list[str]:
    """Return what was broken within intervals, which their means may hide."""
    own, lines = summary.get("regulation", {}), []
    if worst := own.get("momentary_worst"):
        lines.append(
            "Step by step, rather than on the mean, a limit was broken in "
            f"{counted(own['intervals_momentary'], 'interval')}: at worst {worst['element']} of "
            f"{worst['network']} after {worst['elapsed_s']:,.10g} s, {_reading(worst)}."
        )
    if count := own.get("intervals_momentary_unsolved"):
        lines.append(f"In {counted(count, 'interval')}, a step had no power-flow solution.")
    return lines


def sentences(summary: dict[str, Any]) -> list[str]:
    if not (own := summary.get("regulation")):
        return []
    nominal_hz, disturbances = own["nominal_hz"], own["disturbances"]
    lines = [
        f"The frequency stayed between {own['lowest_hz']:.3f} and {own['highest_hz']:.3f} Hz, and "
        f"was more than {own['band_hz']:g} Hz off for {own['outside_band_share']:.1%} of the time. "
        f"Regulation capacity cost {own['capacity_payment']:,.2f}."
    ]
    if max(own["highest_hz"] - nominal_hz, nominal_hz - own["lowest_hz"]) > _CREDIBLE * nominal_hz:
        lines.append(
            f"The frequency was more than {_CREDIBLE:.0%} off. Relays, which are not modelled, "
            "would have acted: do not rely on the frequency results."
        )
    if own["intervals_unstable"]:
        lines.append(
            "AGC was unstable under the awards of "
            f"{counted(own['intervals_unstable'], 'interval')}. "
            "Lower its gains."
        )
    lines += momentary_sentences(summary)
    if own["intervals_short"]:
        lines.append(
            f"A regulation auction fell short in {counted(own['intervals_short'], 'interval')}, "
            f"by up to {own['shortfall_mw_max']:.3g} MW."
        )
    if count := own.get("intervals_offers_limited"):
        lines.append(
            "Transmission limits kept regulation offers from winning in "
            f"{counted(count, 'interval')}. A larger limits.margin_loading_percent leaves them "
            "room on lines that the dispatch would overload."
        )
    if count := own.get("intervals_exhausted"):
        lines.append(
            f"AGC ran out of regulation in {counted(count, 'interval')}: all awards were called, "
            "and ACE was still outside the band."
        )
    if worst := own.get("deployment_worst"):
        lines.append(
            "Fully deployed, the awards would break a transmission limit in "
            f"{counted(own['intervals_undeliverable'], 'interval')}: at worst {worst['element']}, "
            f"{_reading(worst)}."
        )
    if count := own.get("intervals_deployment_unsolved"):
        lines.append(
            f"With the awards fully deployed, {counted(count, 'interval')} had no power flow."
        )
    if own["intervals_barred"]:
        lines.append(
            "A feeder's limits cut its batteries' regulation offer in "
            f"{counted(own['intervals_barred'], 'interval')}."
        )
    for each in disturbances[:_MOST_TOLD]:
        settled = each["settling_s"]
        lines.append(
            f"{each['p_mw']:+.4g} MW in {each['area']} at minute {each['elapsed_s'] / 60:g}: "
            f"{each['deviation_hz']:+.3f} Hz at worst, "
            + ("not settled." if settled is None else f"settled after {settled:g} s.")
        )
    if more := len(disturbances[_MOST_TOLD:]):
        lines.append(f"The report lists {counted(more, 'more disturbance')}.")
    return lines

"""What the report shows of the participants and their devices."""

from typing import Any

from gridparley.results.energy import CUTS
from gridparley.results.methods.common import MOST_LINES
from gridparley.results.reader import scan
from gridparley.results.report.excerpt import Excerpt, columns_of, values

_ENERGIES = (
    *("purchase_kw", "award_kw", "feed_in_kw", "curtailed_kw", "shed_kw"),
    *(f"{name}_kw" for name in CUTS),
)
_SUMS = [*_ENERGIES, "payoff", "payoff_after_fixed_cost"]
_FOLLOWED = {"charges": "charge_per_kwh", "reputations": "reputation_percent"}
_MOST_ROWS = 60
# What is dropped from names, in turn, until the table is short: the home, the bus, the feeder.
_DETAILS = (r"#\d+$", r"@\d+$", r"^[^/]*/")


def parties_data(excerpt: Excerpt, hours: float) -> dict[str, Any]:
    import pandas as pd

    totals, columns = None, set()
    for part in scan(
        excerpt.results, "agents", ["agent", "role", "count", *_SUMS, *_FOLLOWED.values()]
    ):
        columns |= set(part)
        part = part.reindex(columns=["agent", "role", "count", *_SUMS, *_FOLLOWED.values()])
        part = part.assign(
            **{
                f"{column} {end}": part[column]
                for column in _FOLLOWED.values()
                for end in ("min", "max")
            }
        )
        totals = _folded(pd.concat([totals, part.set_index("agent")]))
    if totals is None:
        return {"parties": None, "trades_locally": False} | {key: {"of": 0} for key in _FOLLOWED}

    homes = totals[totals.role.isin(["buyer", "seller", "idle"])]
    shown = {
        column: (homes[f"{column} max"] - homes[f"{column} min"])
        .dropna()
        .nlargest(MOST_LINES)
        .index
        for column in _FOLLOWED.values()
    }
    names = {name for each in shown.values() for name in each}
    rows = excerpt.rows("agents", ["agent", *shown], lambda part: part[part.agent.isin(names)])
    power_kw = excerpt.rows("devices", ["device", "p_kw"], _by_device)
    return {
        "parties": _table(totals, hours),
        "trades_locally": "charge_per_kwh" in columns,
        "dispatch": columns_of(excerpt.by_interval(_by_device(power_kw), "device", "p_kw")),
    } | {
        key: {
            "of": len(homes) * (column in columns),
            "lines": [
                {"name": name, "values": values(line)}
                for name, line in excerpt.by_interval(rows, "agent", column).items()
                if name in shown[column]
            ],
        }
        for key, column in _FOLLOWED.items()
    }


def _folded(rows: Any) -> Any:
    by_agent = rows.groupby(level=0, sort=False)
    ends = {f"{column} {end}": end for column in _FOLLOWED.values() for end in ("min", "max")}
    return by_agent.agg({"role": "first", "count": "first"} | ends).join(
        by_agent[_SUMS].sum(min_count=1)
    )


def _by_device(rows: Any) -> Any:
    return rows.groupby(["interval", "device"], as_index=False).p_kw.sum()


def _table(totals: Any, hours: float) -> dict[str, list[Any]]:
    table = totals[["count", *_SUMS]].astype(float)
    for detail in _DETAILS:
        if len(table) > _MOST_ROWS:
            table = table.groupby(table.index.str.replace(detail, "", regex=True), sort=False).sum(
                min_count=1
            )
    if len(table) > _MOST_ROWS:
        largest = table.index.isin(table.payoff.abs().nlargest(_MOST_ROWS - 1).index)
        table = table.groupby(table.index.where(largest, "all others"), sort=False).sum(min_count=1)
    table = table.assign(**{f"{name}h": table[name] * hours for name in _ENERGIES})
    return columns_of(table.drop(columns=list(_ENERGIES)).rename_axis("agent").reset_index())

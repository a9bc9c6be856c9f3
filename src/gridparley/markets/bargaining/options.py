"""The keys of `[mechanisms.bargaining]`. They apply to microgrids."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator

from gridparley.scenario.fields import Clock, Positive, Section
from gridparley.scenario.microgrids import Goal

LINK, DEMAND = "link", "demand"
ROLES = (LINK, "generator", DEMAND, "battery", "pv")
Shape = Literal["complete", "ring", "line", "star"]

_SIX: list[Goal] = ["profit", "efficiency", "comfort", "schedule", "savings", "self-sufficiency"]


def _check_graph(graph: Any) -> Any:
    is_edges = isinstance(graph, list) and all(
        isinstance(edge, list) and len(edge) == 2 and all(end in ROLES for end in edge)
        for edge in graph
    )
    if not is_edges and graph not in get_args(Shape):
        raise ValueError(
            f"give one of {', '.join(get_args(Shape))}, or pairs such as "
            f'[["link", "demand"], ["link", "generator"]] among {", ".join(ROLES)}'
        )
    return graph


class BargainingOptions(Section):
    """They apply to microgrids only."""

    objectives: list[Goal] = Field(default=_SIX, min_length=1)
    """What each microgrid bargains over."""
    grid_reserve: bool = False
    """Count the link's headroom as reserve, as the paper does."""
    solver: Literal["central", "admm", "gradient"] = "central"
    """Solve centrally, or by talks among the agents."""
    graph: Annotated[Any, PlainValidator(_check_graph)] = "complete"
    """Who talks within a microgrid: as `cluster_graph`, or a list of pairs of agents."""
    cluster_graph: Shape = "complete"
    """Who talks among the microgrids' link agents."""
    iterations_per_round: int = Field(default=300, ge=1)
    """The most in one round of the negotiation. The next round carries on."""
    step_gain: Positive = 0.5
    """The paper's gamma, over the slots and the square of the largest generator or load."""
    front_at: list[Clock] = Field(default_factory=list)
    """Times of day at which to trace the Pareto front."""

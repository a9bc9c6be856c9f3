"""What the microgrids' plan means to the negotiation."""

import numpy as np

from gridparley.devices.microgrid import Dispatch, Outlook
from gridparley.markets.bargaining.newton import falls_short
from gridparley.markets.local import Stance
from gridparley.markets.microgrids.window import Bargain


def stance_of(bargain: Bargain, wants_losses: bool, wants_voltages: bool) -> Stance:
    outlooks, x = bargain.window.outlooks, bargain.problem.vector(bargain.plan)
    demanding = {(each.spec.name, goal) for each in outlooks for goal in each.spec.disagreement}
    return Stance(
        powers_kw=np.ravel(list(map(_at_the_source, outlooks, bargain.agreed))),
        prices=bargain.deal.prices if bargain.deal else bargain.window.price[:1],
        converged=bargain.settled,
        balanced=not any(bargain.imbalance_kva(each) for each in outlooks)
        and not any(
            falls_short(each, each.value(x))
            for each in bargain.problem.objectives
            if each.key in demanding
        ),
        islands={at: each.forming_bus for at, each in enumerate(outlooks) if each.islanded},
        wants_losses=wants_losses,
        wants_voltages=wants_voltages,
    )


def _at_the_source(outlook: Outlook, dispatch: Dispatch) -> tuple[float, float]:
    """What must rest besides the setpoints. A rating drops out as its island goes dark."""
    if former := outlook.former:
        return dispatch.unit_kva(former).imag, outlook.rating_kva[former]
    return dispatch.link_kw, 0.0

"""Whether what a user's mechanism returns has the form of a clearing."""

import math
from numbers import Real

import numpy as np

from gridparley.markets.mechanism import Clearing, Mechanism
from gridparley.own_code import ContractError

POWERS = ("purchase_kw", "award_kw", "feed_in_kw", "shed_kw")
_ARRAYS = (*POWERS, "purchase_price", "award_price", "charge")


def check_form(clearing: object, mechanism: Mechanism, groups: int) -> None:
    if fault := _fault_in(clearing, groups):
        raise ContractError(f"{type(mechanism).__name__}.clear() {fault}", "valid clearings")


def _fault_in(clearing: object, groups: int) -> str | None:
    if not isinstance(clearing, Clearing):
        return f"returned {type(clearing).__name__}. Return a Clearing"
    for name in _ARRAYS + ("transfer_per_h",) * (clearing.transfer_per_h is not None):
        values = getattr(clearing, name)
        if not isinstance(values, np.ndarray) or values.shape != (groups,):
            return f"must give {name} as a numpy array of {groups}, one for each group of homes"
        if not np.isfinite(values).all():
            return f"gave {name} a value that is not finite. Look for a division by zero"
    if not (isinstance(clearing.utility_price, Real) and math.isfinite(clearing.utility_price)):
        return "must give utility_price as one finite number"
    return None

"""The lossless flows of a network's rated branches, for the markets that clear ahead."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.makePTDF import makePTDF

from gridparley.grid import ratings, tables
from gridparley.grid.layout import BranchLabel, DcModel, Layout
from gridparley.grid.quiet import quietly


def dc_model(net: Any, layout: Layout) -> DcModel:
    """Return a row for each rated branch in service, and for each winding of three."""
    buses = [bus.index for bus in layout.buses]
    with quietly():
        pp.rundcpp(net)
    internal, lookups = net._ppc["internal"], net._pd2ppc_lookups
    shift_factors = makePTDF(internal["baseMVA"], internal["bus"], internal["branch"])
    by_shifters = (internal["Pfinj"] - shift_factors @ internal["Pbusinj"]) * internal["baseMVA"]
    row_of, ends = np.cumsum(internal["branch_is"]) - 1, ratings.terminals(net)
    rows, limits_mw, branches = [], [], []
    for at, row in sorted(set(zip(ends.branch.tolist(), ends.ppc_row.tolist(), strict=True))):
        branch = layout.branches[at]
        if branch.max_loading_percent and internal["branch_is"][row]:
            rows.append(row_of[row])
            branches.append((branch.table, branch.index))
            limits_mw.append(_rating_mva(net, branch, row) * branch.max_loading_percent / 100)
    per_mw = shift_factors[np.ix_(rows, lookups["bus"][buses])]
    by_dc_lines = per_mw @ tables.dcline_kw(net, buses) / 1e3
    return DcModel(
        per_mw=per_mw.tolist(),
        offset_mw=(by_shifters[rows] + by_dc_lines).tolist(),
        limit_mw=limits_mw,
        branches=branches,
    )


def _rating_mva(net: Any, branch: BranchLabel, ppc_row: int) -> float:
    if branch.table != "trafo3w":
        return (branch.rating_kva or 0.0) / 1e3
    winding = (ppc_row - net._pd2ppc_lookups["branch"]["trafo3w"][0]) // len(net.trafo3w)
    return float(net.trafo3w.at[branch.index, ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva")[winding]])

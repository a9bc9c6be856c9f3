"""The baseline: load each saved network, and call `runpp` on it once an interval. No market."""

import sys

import pandapower as pp

intervals, *files = sys.argv[1:]
for file in files:
    net = pp.from_json(file)
    for interval in range(int(intervals)):
        net.load["scaling"] = 0.5 + 0.4 * interval / int(intervals)
        # With numba this takes longer, because compiling costs more than a day of solves saves.
        pp.runpp(net, numba=False)

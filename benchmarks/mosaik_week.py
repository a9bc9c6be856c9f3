"""The peer: mosaik steps a saved network through recorded injections. No market, no negotiation.

Arguments: a results folder of one feeder, and a file for the voltages.
"""

import csv
import json
import sys
from pathlib import Path

import mosaik
import mosaik_api_v3
import pandapower as pp
import pandas as pd

results, out = map(Path, sys.argv[1:])
summary = json.loads((results / "summary.json").read_text(encoding="utf-8"))
STEP_S = 60 * summary["interval_minutes"]
buses = pd.read_csv(results / "buses.csv", usecols=["interval", "bus", "p_kw", "q_kvar"])
INJECTED = (buses.pivot(index="interval", columns="bus") / 1e3).to_dict("list")


class Plain(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": ["bus"], "attrs": ["p_kw", "q_kvar", "vm_pu"]}
        super().__init__({"type": "time-based", "models": {"Node": model}})
        self.seen = []

    def create(self, num, model, bus):
        return [{"eid": str(bus), "type": model}]

    def step(self, time, inputs, max_advance):
        self.interval = time // STEP_S
        self.seen += [(self.interval, bus, *got["vm_pu"].values()) for bus, got in inputs.items()]
        return time + STEP_S

    def get_data(self, outputs):
        return {
            bus: {name: INJECTED[name, int(bus)][self.interval] for name in names}
            for bus, names in outputs.items()
        }

    def finalize(self):
        if self.seen:
            with out.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([("interval", "bus", "vm_pu"), *self.seen])


net = pp.from_json(str(next((results / "networks").iterdir())))
# The recorded injections already hold these.
for table in ("load", "sgen", "shunt"):
    net[table] = net[table].iloc[:0]
simulators = {
    "grid": {"python": "mosaik_components.pandapower:Simulator"},
    "plain": {"python": "__main__:Plain"},
}
with mosaik.World(simulators, skip_greetings=True) as world:
    player, recorder = world.start("plain"), world.start("plain")
    for node in world.start("grid", step_size=STEP_S).Grid(net=net).children:
        if node.type == "Bus":
            bus = node.extra_info["index"]
            if bus not in net.ext_grid.bus.to_numpy():
                pairs = ("p_kw", "P_gen[MW]"), ("q_kvar", "Q_gen[MVar]")
                world.connect(player.Node(bus=bus), node, *pairs)
            world.connect(node, recorder.Node(bus=bus), ("Vm[pu]", "vm_pu"))
    world.run(until=summary["intervals"] * STEP_S, print_progress=False)

"""What a run's welfare leaves out, in sentences that go wherever it is shown."""

from collections.abc import Iterator

from gridparley.scenario.files import SystemStudy
from gridparley.studies.run import Run
from gridparley.studies.welfare import buys_no_losses


def omissions(run: Run) -> list[str]:
    return [
        "Welfare leaves out the worth of inflexible load that is served, the cost of equipment, "
        "and any harm from a broken limit.",
        *_of_supply(run),
        *_of_participants(run),
    ]


def _of_supply(run: Run) -> Iterator[str]:
    if not isinstance(run.study, SystemStudy):
        yield (
            "Welfare leaves out the feeder's own load, and takes the utility's prices, margin "
            "included, for the cost of energy."
        )
        if buys_no_losses(run) and "losses_base_kw" not in run.intervals:
            yield "These results are too old to tell the losses that welfare should count."
        return
    system = run.study.scenario
    if any(each.outside for each in system.feeders):
        yield "Welfare leaves out the costs within outside feeders."
    if run.results.units.filter(like="reserve_").any(axis=None):
        yield "Welfare leaves out the cost of standing ready as a reserve."
    if system.frequency or system.voltage_control:
        yield "Welfare counts no cost or benefit of regulation or of reactive power."
    if system.customer_auction:
        yield (
            "Welfare leaves out the auction's warm-up days. It values what customers went without "
            "at their own bids, which may be below its true worth."
        )


def _of_participants(run: Run) -> Iterator[str]:
    scenarios = [scenario for _, _, scenario in run.feeders()]
    homes = [home for scenario in scenarios for home in scenario.homes]
    if any(home.hvac or home.water_heater for home in homes):
        yield (
            "Welfare leaves out how warm a room or tank is within its band, and a miss that no "
            "electricity could mend, such as a cooled room that is too cold."
        )
    if any(home.appliances or home.flexible_load for home in homes):
        yield "Welfare leaves out the wait for an appliance or a flexible load."
    if any(home.devices for home in homes):
        yield "Welfare counts the costs that your own devices report, not what they store."
    if not run.results.microgrids.empty:
        yield (
            "Welfare counts money alone, not a microgrid's other aims. Load that it curtails by "
            "choice counts at the cost of supplying it, which may be below its true worth."
        )
    time = run.study.scenario.time
    owes = any(each.daily_energy_kwh for scenario in scenarios for each in scenario.aggregators)
    if owes and time.step(len(run.intervals)) % time.steps_per_day:
        yield "The run ends before midnight: welfare leaves out what aggregators have yet to draw."

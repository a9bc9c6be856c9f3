"""What the smart homes cannot run, found before anything starts."""

from gridparley.markets.smart_homes.appliances import Runs
from gridparley.markets.smart_homes.options import SmartHomeOptions
from gridparley.scenario.checks import Findings
from gridparley.scenario.schema import Home, Scenario, Time

_UNMODELLED = ("pv", "wind", "generator", "battery", "flexible_load", "forecast_error")
_DEVICES = ("load", "hvac", "water_heater", "ev")
_REMOVE = "Remove it, or use another mechanism."


def check_homes(scenario: Scenario, profiles: object, options: SmartHomeOptions) -> Findings:
    if options.hourly_kwh and 60 % scenario.time.interval_minutes:
        fault = "needs intervals that divide an hour"
        yield "mechanisms.smart-homes.hourly_kwh", f"{fault}. Change time.interval_minutes."
    for at, home in enumerate(scenario.homes):
        for check in (_check_devices, _check_heat, _check_appliances):
            for key, message in check(home, scenario.time):
                yield f"homes.{at}.{key}", message


def _check_devices(home: Home, time: Time) -> Findings:
    for key in _UNMODELLED:
        if getattr(home, key):
            yield key, f"'smart-homes' does not model it. {_REMOVE}"
    if home.ev and home.ev.v2g:
        yield "ev.v2g", f"'smart-homes' only charges vehicles. {_REMOVE}"


def _check_heat(home: Home, time: Time) -> Findings:
    too_fast = "is so small that {} settles within an interval. Raise it, or shorten the interval."
    if hvac := home.hvac:
        if hvac.assisted_cop and not home.water_heater:
            yield "hvac.assisted_cop", "needs a tank to draw heat from. Add a water_heater."
        if hvac.resistance_c_per_kw * hvac.capacitance_kwh_per_c < time.interval_h:
            yield "hvac.capacitance_kwh_per_c", too_fast.format("the room")
        if hvac.occupied_from and hvac.occupied_from == hvac.occupied_until:
            yield "hvac.occupied_until", "equals occupied_from. For all day, leave both out."
    heater = home.water_heater
    if heater and heater.capacitance_kwh_per_c < heater.loss_kw_per_c * time.interval_h:
        yield "water_heater.capacitance_kwh_per_c", too_fast.format("the tank")


def _check_appliances(home: Home, time: Time) -> Findings:
    taken = set(_DEVICES)
    for at, appliance in enumerate(home.appliances):
        if appliance.name in taken:
            remedy = f"Give each appliance its own name, other than {', '.join(_DEVICES)}."
            yield f"appliances.{at}.name", f"'{appliance.name}' is taken. {remedy}"
        taken.add(appliance.name)
        if not Runs(appliance, time).fits:
            fault = (
                f"cannot run for {appliance.minutes} minutes from {appliance.earliest} to "
                f"{appliance.deadline} in whole intervals of {time.interval_minutes} minutes"
            )
            yield f"appliances.{at}", f"{fault}. Widen the window or max_delay_minutes."

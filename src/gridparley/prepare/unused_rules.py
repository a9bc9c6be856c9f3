"""When each key has no effect. A key that a mechanism refuses needs no rule here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gridparley.markets.bargaining.options import BargainingOptions
from gridparley.markets.registry import MECHANISMS
from gridparley.prepare.size import has_store
from gridparley.scenario.placement import Outline
from gridparley.scenario.schema import Home


@dataclass(frozen=True)
class Case:
    """A scenario as it was written, and what the rules ask about it."""

    scenario: Any
    outline: Outline
    has_dates: bool
    is_under_system: bool

    @cached_property
    def mechanism(self) -> str:
        return str(self.scenario.market.mechanism) if hasattr(self.scenario, "market") else ""

    def runs(self, *mechanisms: str) -> bool:
        return self.mechanism in mechanisms

    def runs_other_than(self, mechanism: str) -> bool:
        """A user's own mechanism gets the homes, and may read any of their keys."""
        return self.mechanism in MECHANISMS.built_in and self.mechanism != mechanism

    def no_home(self, has: Callable[[Home], object]) -> bool:
        return not any(map(has, self.scenario.homes))

    @property
    def grid(self) -> str:
        return "negotiate" if self.is_under_system else str(self.scenario.negotiation.grid)

    def lacks_objective(self, goal: str) -> bool:
        options = self.scenario.mechanisms.get("bargaining") or BargainingOptions()
        return not self.runs("bargaining") or goal not in options.objectives


@dataclass(frozen=True)
class Rule:
    table: str
    """Its dotted place, with `*` for every entry of a list."""
    keys: str
    """Separated by spaces."""
    applies: Callable[[Case, Any], object]
    """Given the case and that table, whether the keys have no effect."""
    reason: str


def _may_export(home: Home) -> bool:
    sources = (home.pv, home.wind, home.generator, home.battery, home.devices)
    return any(sources) or bool(home.ev and home.ev.v2g)


def _takes_sun(home: Home) -> bool:
    tank = home.water_heater
    return bool((home.hvac and home.hvac.window_m2) or (tank and tank.collector))


def _can_defer(home: Home) -> bool:
    return bool(home.ev or home.flexible_load or home.hvac or home.water_heater)


def _has_no_taps(case: Case, settings: Any) -> bool:
    trafos = case.outline.net.trafo
    return not settings.taps and not (trafos.tap_min < trafos.tap_max).any()


_IGNORED = "'{mechanism}' does not use it"
_OBSERVED = 'negotiation.grid is "observe", so no limit is heeded'
_MARGINS = "margin_vm_pu margin_loading_percent"
_PLAN_AHEAD = ("retail-pricing", "smart-homes")

# fmt: off
_COMMON_RULES = (
    Rule("federation", "join_s", lambda _, t: not t.hosts, "there are no other hosts"),
)

FEEDER_RULES = (
    *_COMMON_RULES,
    Rule("federation", "feeder_federates", lambda c, _: not c.is_under_system,
         "there is one feeder"),
    Rule("time", "date zone", lambda c, _: not (c.has_dates or c.is_under_system),
         "no file of profiles has dates"),
    Rule("negotiation", "tolerance_vm_pu", lambda c, _: not c.is_under_system,
         "no transmission system moves the source's voltage"),
    Rule("limits", _MARGINS, lambda c, _: c.grid == "observe" and not c.scenario.microgrids,
         _OBSERVED),
    Rule("market", "fallback_charge_per_kwh", lambda c, _: c.grid == "observe", _OBSERVED),
    Rule("market", "fallback_charge_per_kwh",
         lambda c, _: c.scenario.microgrids or c.runs("retail-pricing"),
         "these participants pay no such charge"),
    Rule("network", "hold_taps",
         lambda c, _: not (c.outline.regulators or c.outline.has_controllers),
         "nothing moves a tap in this network"),
    Rule("network", "regulators", lambda _, t: t.hold_taps, "network.hold_taps is true"),

    Rule("", "delivery", lambda c, _: c.runs(*_PLAN_AHEAD), _IGNORED),
    Rule("", "delivery", lambda _, t: not t.homes, "there are no homes"),
    Rule("", "planning", lambda c, t: not (t.homes or c.runs("vpp")), "there are no homes"),
    Rule("", "planning",
         lambda c, t: t.homes and c.no_home(has_store) and not c.runs("smart-homes"),
         "no home has a battery, a vehicle, or a flexible or thermal load"),
    Rule("", "weather",
         lambda c, _: c.no_home(lambda home: home.hvac or home.water_heater),
         "no home has hvac or a water_heater"),
    Rule("weather", "irradiance_kw_per_m2", lambda c, _: c.no_home(_takes_sun),
         "no home has windows or a collector"),
    Rule("delivery", "refresh_s error_correlation_s forecast_surplus",
         lambda c, _: c.no_home(lambda home: home.forecast_error), "no home has a forecast_error"),
    Rule("planning", "horizon_hours", lambda c, _: c.runs("vpp"), _IGNORED),
    Rule("planning", "step_minutes", lambda c, _: c.runs("smart-homes"), _IGNORED),
    Rule("planning", "deferral_premium", lambda c, _: c.runs("vpp", *_PLAN_AHEAD), _IGNORED),
    Rule("planning", "deferral_premium", lambda c, _: c.no_home(_can_defer),
         "no home has a vehicle, or a flexible or thermal load"),

    Rule("homes.*", "sale_cost", lambda c, _: c.runs(*_PLAN_AHEAD), _IGNORED),
    Rule("homes.*", "sale_cost", lambda _, t: not (t.sale_cost[0] or _may_export(t)),
         "the home has nothing to sell"),
    Rule("homes.*", "reputation_percent reputation_rate dither_rad_s",
         lambda c, _: c.runs_other_than("game"), _IGNORED),
    Rule("homes.*", "forecast_error", lambda _, t: not (t.load or t.pv or t.wind or t.appliances),
         "the home has no load, PV or wind"),
    Rule("homes.*.ev", "wear_cost_per_kwh", lambda _, t: not t.v2g,
         "the vehicle never discharges"),
    Rule("homes.*.hvac", "min_kw assisted_cop", lambda c, _: c.runs_other_than("smart-homes"),
         _IGNORED),
    Rule("homes.*.hvac", "deadband_c", lambda c, _: c.runs_other_than("retail-pricing"), _IGNORED),
    Rule("homes.*.hvac", "window_gain", lambda _, t: not t.window_m2, "window_m2 is 0"),
    Rule("homes.*.water_heater", "min_kw", lambda c, _: c.runs_other_than("smart-homes"), _IGNORED),
    Rule("homes.*.appliances.*", "max_delay_minutes",
         lambda c, _: c.runs_other_than("smart-homes"), _IGNORED),

    Rule("aggregators.*", "max_import_kw", lambda c, _: c.runs("bilevel-pricing"), _IGNORED),
    Rule("aggregators.*", "reduction_cost_per_kwh", lambda _, t: not t.reducible_share,
         "reducible_share is 0"),
    Rule("aggregators.*", "reducible_share", lambda _, t: not t.load,
         "the aggregator has no inflexible load"),
    Rule("aggregators.*", "utility_profile ramp_up_kw_per_min ramp_down_kw_per_min",
         lambda _, t: not t.blocks_kw, "the aggregator has no blocks_kw"),

    Rule("microgrids.*", "pv_error", lambda _, t: not t.pv, "the microgrid has no PV"),
    Rule("microgrids.*", "disagreement", lambda c, _: not c.runs("bargaining"), _IGNORED),
    Rule("microgrids.*", "threats", lambda c, _: c.lacks_objective("resilience"),
         "nobody bargains over resilience"),
    Rule("operation", "background_probability", lambda c, _: c.lacks_objective("resilience"),
         "nobody bargains over resilience"),
    Rule("microgrids.*.load", "comfort_exponent", lambda c, _: c.lacks_objective("comfort"),
         "nobody bargains over comfort"),
    Rule("microgrids.*.load", "earliest deadline", lambda _, t: not t.curtailable_share,
         "curtailable_share is 0"),
    Rule("microgrids.*.generator", "fuel_value_per_kwh",
         lambda c, _: c.lacks_objective("efficiency"), "nobody bargains over efficiency"),
    Rule("operation", "window_slots", lambda _, t: t.window == "day", 'the window is "day"'),
    Rule("pricing", "mismatch_tolerance", lambda _, t: t.real_time == "off", 'real_time is "off"'),

    Rule("mechanisms.game", "max_dither_periods", lambda _, t: t.solver != "seeking",
         'the solver is not "seeking"'),
    Rule("mechanisms.bargaining", " ".join(BargainingOptions.model_fields),
         lambda c, _: not c.scenario.microgrids, "there are no microgrids"),
    Rule("mechanisms.bargaining", "graph cluster_graph iterations_per_round",
         lambda _, t: t.solver == "central", 'the solver is "central"'),
    Rule("mechanisms.bargaining", "step_gain", lambda _, t: t.solver != "gradient",
         'the solver is not "gradient"'),
    Rule("mechanisms.bargaining", "grid_reserve", lambda c, _: c.lacks_objective("resilience"),
         "nobody bargains over resilience"),
    Rule("mechanisms.retail-pricing", "episodes discount", lambda _, t: t.policy != "q-learning",
         'the policy is not "q-learning"'),
    Rule("mechanisms.retail-pricing", "min_price_share",
         lambda _, t: t.min_price_per_kwh is not None, "min_price_per_kwh is given"),
    Rule("mechanisms.retail-pricing", "max_price_share",
         lambda _, t: t.max_price_per_kwh is not None, "max_price_per_kwh is given"),
    Rule("mechanisms.smart-homes", "samples price_error_per_kwh outdoor_error_c irradiance_error",
         lambda _, t: t.scenarios == 1, "with one scenario, homes plan on the forecast"),
    Rule("mechanisms.vpp", "renewable_error",
         lambda c, _: not any(each.renewable for each in c.scenario.aggregators),
         "no aggregator has a renewable"),
)

_NO_POWER_FLOW = 'negotiation.grid is "none", so no power flow is solved'
_NOT_STEERED = "no generator is steered by a setpoint under this scheme"

SYSTEM_RULES = (
    *_COMMON_RULES,
    Rule("federation", "feeder_federates", lambda c, _: len(c.scenario.feeders) < 2,
         "there are no feeders to deal out"),
    Rule("limits", "vm_min_pu vm_max_pu exempt_buses margin_vm_pu tolerance_vm_pu",
         lambda c, _: c.grid == "none", _NO_POWER_FLOW),
    Rule("negotiation", "max_rounds tolerance_vm_pu",
         lambda c, _: c.grid == "none", _NO_POWER_FLOW),
    Rule("limits", _MARGINS, lambda c, _: c.grid == "observe" and not c.scenario.voltage_control,
         _OBSERVED),
    Rule("transmission", "hold_taps regulators", lambda c, _: True,
         "only [voltage_control] moves a transmission network's taps"),
    Rule("wholesale", "retail_minutes", lambda c, _: not c.scenario.feeders,
         "there are no feeders"),
    Rule("feeders.*", "forecast_mw", lambda _, t: not t.outside, "the feeder is not `outside`"),
    Rule("feeders.*", "network mechanism settings", lambda _, t: t.outside,
         "an outside federate plays the feeder"),

    Rule("customer_auction", "passive_bid_per_mwh", lambda _, t: not t.passive_customers,
         "passive_customers is false"),
    Rule("customer_auction", "margin_share fallback_share fallback_days",
         lambda _, t: t.passive_customers, "passive_customers is true"),

    Rule("frequency", "noise_correlation_s",
         lambda _, t: not any(area.noise_mw for area in t.areas), "no area has noise_mw"),
    Rule("frequency.market", "fast_window_minutes", lambda _, t: t.design != "response-based",
         'the design is not "response-based"'),
    Rule("frequency.agc", "load_following", lambda c, _: not c.scenario.frequency.contracts,
         "there are no contracts"),

    Rule("voltage_control", "auction", lambda _, t: t.scheme != "auction",
         'the scheme is not "auction"'),
    Rule("voltage_control", "weights first_units most_sensitive",
         lambda _, t: t.scheme in ("auction", "none"), _NOT_STEERED),
    Rule("voltage_control", "normalise", lambda _, t: t.scheme != "reactive-setpoints",
         'the scheme is not "reactive-setpoints"'),
    Rule("voltage_control", "taps", lambda _, t: t.tap_control == "none", 'tap_control is "none"'),
    Rule("voltage_control", "tap_control", _has_no_taps, "the network has no tap changer"),
)
# fmt: on

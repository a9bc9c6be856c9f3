"""Which federates a scenario has, which feeders each solves, and on which host it runs."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from gridparley.errors import choices
from gridparley.scenario.checks import Findings
from gridparley.scenario.hosts import MAIN_HOST, Host
from gridparley.scenario.sources import network_name
from gridparley.scenario.system import AnyScenario, System


@dataclass(frozen=True)
class Seat:
    host: str = MAIN_HOST
    feeders: tuple[str, ...] = ()


def roster(scenario: AnyScenario) -> dict[str, Seat]:
    """By federate. Those that solve feeders are `feeder`, `feeder-2` and so on."""
    settings, names = scenario.federation, feeder_names(scenario)
    given = {host.name: _feeders_of(host, names) for host in settings.hosts}
    rest = [name for name in names if not any(name in own for own in given.values())]
    shares = [(MAIN_HOST, rest, settings.feeder_federates)]
    shares += [(host.name, given[host.name], host.feeder_federates) for host in settings.hosts]
    seats = [
        Seat(host, tuple(own[first::count]))
        for host, own, count in shares
        for first in range(min(count, len(own)))
    ]
    found = {"transactive": Seat()}
    for number, seat in enumerate(seats or [Seat()], 1):
        found["feeder" if number == 1 else f"feeder-{number}"] = seat
    host_of: dict[str, str] = {
        name: host.name for host in settings.hosts for name in host.federates
    }
    return found | {name: Seat(host_of.get(name, MAIN_HOST)) for name in _others(scenario)}


def federates_on(scenario: AnyScenario, host: str) -> tuple[str, ...]:
    return tuple(name for name, seat in roster(scenario).items() if seat.host == host)


def feeder_names(scenario: AnyScenario) -> list[str]:
    """Of those that we solve, as the results name and order them."""
    if isinstance(scenario, System):
        return [feeder.name for feeder in scenario.feeders if not feeder.outside]
    return [network_name(scenario.network.source)]


def _others(scenario: AnyScenario) -> list[str]:
    if not isinstance(scenario, System):
        return []
    return ["transmission", "frequency"] if scenario.frequency else ["transmission"]


def _feeders_of(host: Host, names: list[str]) -> list[str]:
    return [name for name in names if any(_matches(name, each) for each in host.feeders)]


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)


def check_roster(scenario: AnyScenario) -> Findings:
    names, others, taken = feeder_names(scenario), _others(scenario), {MAIN_HOST}
    host_of: dict[tuple[str, str], int] = {}
    hosts = scenario.federation.hosts
    for at, host in enumerate(hosts):
        place = f"federation.hosts.{at}"
        if host.name.lower() in taken:
            remedy = f"Give each host its own name, other than '{MAIN_HOST}'."
            yield f"{place}.name", f"'{host.name}' is taken. {remedy}"
        taken.add(host.name.lower())
        if not host.feeders and not host.federates:
            yield place, "has nothing to run. Give it `feeders` or `federates`, or remove it."
        for pattern in host.feeders:
            if not any(_matches(name, pattern) for name in names):
                yield f"{place}.feeders", f"no feeder '{pattern}'. {choices(pattern, names)}"
        for name in host.federates:
            if name not in others:
                yield f"{place}.federates", f"this scenario has no {name} federate. Remove it."
        for key, own in (("feeders", _feeders_of(host, names)), ("federates", host.federates)):
            for each in own:
                if (first := host_of.setdefault((key, each), at)) != at:
                    fault = f"'{each}' is on host '{hosts[first].name}' too"
                    yield f"{place}.{key}", f"{fault}. Keep it on one."

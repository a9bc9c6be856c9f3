"""Prepares a scenario, or changes to one, that may hold Python objects."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridparley.errors import InputError, bad_input
from gridparley.prepare import prepare
from gridparley.prepare.materialise import as_plain, scenario_file, without_scratch
from gridparley.scenario.files import AnyStudy
from gridparley.scenario.overrides import Overrides


def prepare_objects(
    scenario: str | Path | Mapping[str, Any], options: dict[str, Any], settings: Mapping[str, Any]
) -> AnyStudy:
    def plain(value: Any, place: str) -> Any:
        # A file that is named as text keeps its meaning: it lies beside the scenario.
        is_text = isinstance(value, str) and not isinstance(scenario, Mapping)
        return value if value is None or is_text else as_plain(value, place)

    if not isinstance(scenario, str | Path | Mapping):
        raise bad_input(
            "scenario", "", "must be a name, a path or a dict. A net goes in `network`."
        )
    changes = Overrides(
        **{name: plain(value, name) for name, value in options.items()},
        settings={key: plain(value, key) for key, value in settings.items()},
    )
    try:
        return prepare(
            scenario_file(scenario) if isinstance(scenario, Mapping) else scenario, changes
        )
    except InputError as error:
        raise without_scratch(error) from None

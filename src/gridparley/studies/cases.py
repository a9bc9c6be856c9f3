"""A case is a checked scenario as files, so that it runs anywhere and is known by its content."""

import hashlib
import itertools
import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path

from gridparley import __version__
from gridparley.errors import InputError, Problem
from gridparley.launch.federation import check_launch
from gridparley.prepare import prepare
from gridparley.results.folder import bundle
from gridparley.scenario.files import find_scenario, read_table
from gridparley.scenario.overrides import Overrides
from gridparley.studies.axes import NO_VARIANT, SEED, Axis, label

Files = dict[str, bytes]
_WORD = re.compile(rb'= "([\w.:-]+)"')


@dataclass(frozen=True)
class Case:
    labels: dict[str, str]
    """Its value on each axis."""
    files: Files
    scenario_name: str

    @property
    def title(self) -> str:
        return title_of(self.labels)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(code_version(self.files).encode())
        for name, content in sorted(self.files.items()):
            digest.update(f"\0{name}\0{len(content)}\0".encode() + content)
        return digest.hexdigest()[:16]


def title_of(labels: dict[str, str]) -> str:
    return ", ".join(f"{name}={text}" for name, text in labels.items())


def code_version(files: Files) -> str:
    """Of gridparley, and of the users' modules that a scenario names. They must be imported."""
    texts = {
        text.decode()
        for path, content in files.items()
        if path.endswith(".toml")
        for text in _WORD.findall(content)
    }
    targets = {_plug_ins().get(text, text) for text in texts}
    names = {each.partition(":")[0] for each in targets if ":" in each}
    paths = [
        getattr(sys.modules.get(name), "__file__", None)
        for name in sorted(names)
        if not name.startswith("gridparley.")
    ]
    own = [Path(path).read_bytes() for path in paths if path and Path(path).is_file()]
    return "+".join([__version__, *(hashlib.sha256(each).hexdigest()[:16] for each in own)])


@cache
def _plug_ins() -> dict[str, str]:
    found = metadata.entry_points()
    groups = [group for group in found.groups if group.startswith("gridparley.")]
    return {each.name: each.value for group in groups for each in found.select(group=group)}


class Checker:
    """Makes cases of one scenario, and gathers the faults of all."""

    def __init__(self, scenario: str | Path, mode: str = "direct") -> None:
        self._path, self._mode = find_scenario(scenario), mode
        self._faults: dict[Problem, list[dict[str, str]]] = {}
        self._contents: dict[bytes, bytes] = {}

    def case(self, labels: dict[str, str], overrides: Overrides) -> Case:
        """Raises `InputError`."""
        if overrides.variant == NO_VARIANT:
            variants = read_table(self._path, Overrides())[0].get("variants")
            if not isinstance(variants, dict) or NO_VARIANT not in variants:
                overrides = replace(overrides, variant=None)
        study = prepare(self._path, overrides)
        check_launch(study.scenario, self._mode)
        # Cases share their data files in memory.
        files = {
            path.as_posix(): self._contents.setdefault(content, content)
            for path, content in bundle(study).items()
        }
        return Case(labels, files, study.scenario.name)

    def grid(
        self, fixed: Overrides, axes: list[Axis], on_checked: Callable[[int], None] = lambda n: None
    ) -> list[Case]:
        """Every combination, with the last axis varying fastest. Raises `InputError`."""
        cases, refusals = [], Counter[str]()
        for done, values in enumerate(itertools.product(*(axis.values for axis in axes)), 1):
            overrides, chosen = fixed, list(zip(axes, values, strict=True))
            for axis, value in chosen:
                overrides = axis.applied(value, overrides)
            labels = {axis.name: label(value) for axis, value in chosen}
            point = title_of({name: text for name, text in labels.items() if name != SEED})
            try:
                # Two seeds show that the fault is the point's, and thousands may follow.
                if refusals[point] < 2:
                    cases.append(self.case(labels, overrides))
            except InputError as error:
                refusals[point] += 1
                for problem in error.problems:
                    self._faults.setdefault(_credited(problem, axes), []).append(labels)
            on_checked(done)
        if self._faults:
            raise InputError(*itertools.starmap(_placed, self._faults.items()))
        return cases


def _credited(problem: Problem, axes: list[Axis]) -> Problem:
    for axis in axes:
        source = ("--set", axis.name) if axis.is_key else (f"--{axis.name}", problem.place)
        if (problem.source, problem.place) == source:
            return replace(problem, source=axis.option)
    return problem


def _placed(problem: Problem, cases: list[dict[str, str]]) -> Problem:
    """Says what the cases with this fault have in common."""
    shared = {key: text for key, text in cases[0].items() if all(at[key] == text for at in cases)}
    where = f" (with {title_of(shared)})" if shared else ""
    return replace(problem, message=problem.message + where)

"""The objects of one side of a run as they were built, before the first interval.

A resumed run builds the same ones. So a snapshot names them by their place, and holds only what
has changed. That keeps it small, and lets it refer to things that could never be written down.
"""

import pickle
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, is_dataclass
from types import FunctionType, ModuleType
from typing import Any

from pydantic import BaseModel

from gridparley.checkpoints.arrays import Parts
from gridparley.checkpoints.classes import CheckpointError, Classes
from gridparley.checkpoints.kinds import can_fill, kind_of, parts_of
from gridparley.grid.layout import Layout
from gridparley.scenario.files import Study, SystemStudy

ATOMS = frozenset({type(None), bool, int, float, str})


@dataclass(slots=True, eq=False)
class Built:
    value: Any
    parent: "Built | None"
    label: str
    kind: str | None = None
    """None for a value that is taken as it is."""
    before: Any = None
    children: dict[str, "Built"] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.parent.place}.{self.label}".lstrip(".") if self.parent else ""


class Origin:
    def __init__(self, root: object) -> None:
        self.classes = Classes()
        self.root = Built(root, None, "")
        self.by_id = {id(root): self.root}
        self._obstacle: str | None = None
        try:
            queue = [self.root]
            for built in queue:
                for label, value in self._look_into(built):
                    if type(value) not in ATOMS and type(value) is not bytes:
                        if id(value) not in self.by_id:
                            queue.append(Built(value, built, label))
                            self.by_id[id(value)] = queue[-1]
                        built.children[label] = self.by_id[id(value)]
        except Exception as error:  # A user's `__getstate__` can raise anything.
            self._obstacle = f"{built.place} cannot be saved: {error}"

    def _look_into(self, built: Built) -> Iterator[tuple[str, Any]]:
        value = built.value
        self.classes.meet(value if isinstance(value, type) else type(value))
        if _is_constant(value):
            return
        kind = kind_of(value, self.classes)
        if isinstance(value, FunctionType):
            parts = built.before = _enclosed(value)
        elif kind in (None, "DataFrame", "pandapowerNet"):
            built.before = _digest(value)
            return
        else:
            built.kind, parts = kind, parts_of(value, kind, self.classes)
            built.before = _marks(parts) if can_fill(kind) else None
        if kind == "object" or isinstance(value, dict):
            half = len(parts) // 2
            for at, key in enumerate(parts[1 : half + 1], 1):
                label = _label(key) or f"#{at}"
                yield from ((f"key of {label}", key), (label, parts[half + at]))
        elif kind not in ("set", "frozenset"):  # Their order differs between processes.
            yield from ((str(at), part) for at, part in enumerate(parts) if type(part) not in ATOMS)

    def changes(self) -> Iterator[tuple[Built, Parts]]:
        """The innermost first."""
        if self._obstacle:
            raise CheckpointError(self._obstacle)
        for built in reversed(self.by_id.values()):
            value = built.value
            if built.before is None:
                continue
            if built.kind:
                parts = parts_of(value, built.kind, self.classes)
                if not _same(_marks(parts), built.before):
                    yield built, parts[1:]
            elif not (
                _same(_enclosed(value), built.before)
                if isinstance(value, FunctionType)
                else _digest(value) == built.before
            ):
                raise CheckpointError(f"{built.place}, a {name_of(value)}, cannot be saved")


def name_of(value: Any) -> str:
    return f"{type(value).__module__}.{type(value).__qualname__}".removeprefix("builtins.")


def _is_constant(value: Any) -> bool:
    if isinstance(value, BaseModel) and value.model_config.get("frozen"):
        return True
    if name_of(value) == "pandapower.auxiliary.pandapowerNet":
        # All else is set before each power flow. Taps are, too.
        return all("TapControl" in name_of(each) for each in value.controller.object)
    return isinstance(value, Study | SystemStudy | Layout | ModuleType | type)


def _enclosed(function: FunctionType) -> Parts:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _digest(value: Any) -> object:
    """Tells whether a foreign object has changed. The pickle is neither kept nor ever loaded."""
    try:
        return zlib.crc32(pickle.dumps(value))
    except Exception:
        return object()


def _marks(parts: Parts) -> Parts:
    """The first part never changes. Arrays are not kept twice."""
    return [
        f"{len(part)} bytes, {zlib.crc32(part)}" if type(part) is bytes else part
        for part in parts[1:]
    ]


def _same(now: Parts, before: Parts) -> bool:
    return len(now) == len(before) and all(
        one is other or (type(one) is type(other) is str and one == other)
        for one, other in zip(now, before, strict=True)
    )


def _label(key: Any) -> str | None:
    """The same for an equal key in another process, where a dict's order may not be."""
    if type(key) in ATOMS:
        return key if isinstance(key, str) and key.isidentifier() else repr(key)
    if is_dataclass(key) and type(key).__hash__ is not object.__hash__:
        key = (type(key).__name__, *(getattr(key, name) for name in key.__dataclass_fields__))
    if isinstance(key, tuple | frozenset):
        labels = [_label(each) or "" for each in key]
        if all(labels):
            return f"({', '.join(labels if isinstance(key, tuple) else sorted(labels))})"
    return None

"""What has changed in one side of a run since it was built, as JSON and raw arrays."""

import base64
import json
import zlib
from typing import Any

from gridparley.checkpoints.classes import CheckpointError, fingerprint
from gridparley.checkpoints.kinds import can_fill, fill, kind_of, make, parts_of
from gridparley.checkpoints.origin import ATOMS, Built, Origin, name_of


class Keeper:
    """Make it when `root` has been built, and before anything has happened to it."""

    def __init__(self, root: object) -> None:
        self._origin = Origin(root)
        self.code = fingerprint(self._origin.classes)

    def save(self) -> str:
        """Changes nothing. Raises `CheckpointError` for a state that it cannot hold."""
        saving = _Saving(self._origin)
        changes = []
        try:
            for built, parts in self._origin.changes():
                saving.at = built
                changes.append([saving.place(built), *map(saving.add, parts)])
        except CheckpointError:
            raise
        except Exception as error:  # A user's `__getstate__` can raise anything.
            raise CheckpointError(f"{type(error).__name__} while saving: {error}") from error
        document = {"code": self.code, "values": saving.values, "changes": changes}
        text = json.dumps(document, separators=(",", ":")).encode()
        return base64.b64encode(zlib.compress(text + b"\n" + saving.raw, 1)).decode()

    def restore(self, snapshot: str) -> None:
        """After a `CheckpointError`, the objects may be half restored."""
        try:
            text, _, raw = zlib.decompress(base64.b64decode(snapshot)).partition(b"\n")
            document = json.loads(text)
            if document["code"] != self.code:
                raise CheckpointError("it was written by other code")
            loading = _Loading(self._origin, document["values"], raw)
            for place, *parts in document["changes"]:
                built = loading.built(place)
                if built.kind is None or not can_fill(built.kind):
                    raise CheckpointError(f"it changes {built.place}, which is constant")
                fill(built.value, built.kind, list(map(loading.get, parts)))
        except CheckpointError:
            raise
        except Exception as error:
            raise CheckpointError(f"it does not fit: {type(error).__name__}: {error}") from error


class _Saving:
    """A value is `[kind, *parts]`. A part is a JSON atom, or `[position in values]`."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self.at = origin, origin.root
        self.values: list[list[Any]] = []
        self.raw = bytearray()
        # Each is held on to, or its id could pass to another.
        self._seen: dict[int, tuple[Any, list[int]]] = {}

    def _new(self, value: Any, entry: list[Any]) -> list[int]:
        self._seen[id(value)] = value, (reference := [len(self.values)])
        self.values.append(entry)
        return reference

    def place(self, built: Built) -> list[int]:
        if seen := self._seen.get(id(built)):
            return seen[1]
        parent = self.place(built.parent) if built.parent else None
        return self._new(built, ["built", parent, built.label, name_of(built.value)])

    def add(self, value: Any) -> Any:
        if type(value) in ATOMS:
            return value
        if seen := self._seen.get(id(value)):
            return seen[1]
        if type(value) is bytes:
            self.raw += value
            return self._new(None, ["bytes", len(self.raw) - len(value), len(self.raw)])
        classes = self._origin.classes
        kind, built = kind_of(value, classes), self._origin.by_id.get(id(value))
        # Python shares equal constants as it likes, so these have no place to rely on.
        if built and kind not in ("tuple", "frozenset", "scalar", "class", "member"):
            return self.place(built)
        if kind is None:
            where = self.at.place or "the market"
            raise CheckpointError(f"{where} holds a {name_of(value)}, which cannot be saved")
        reference = self._new(value, entry := [kind])
        entry += map(self.add, parts_of(value, kind, classes))
        return reference


class _Loading:
    def __init__(self, origin: Origin, values: list[list[Any]], raw: bytes) -> None:
        self._origin, self._values, self._raw = origin, values, raw
        self._made: dict[int, Any] = {}

    def built(self, reference: list[int]) -> Built:
        _, parent, label, name = self._values[reference[0]]
        built = self.built(parent).children[label] if parent else self._origin.root
        if name_of(built.value) != name:
            raise CheckpointError(f"it does not fit: {built.place} is no {name}")
        return built

    def get(self, part: Any) -> Any:
        if type(part) in ATOMS:
            return part
        (at,) = part
        if at in self._made:
            return self._made[at]
        kind, *parts = self._values[at]
        classes = self._origin.classes
        if kind == "built":
            return self.built(part).value
        if kind == "bytes":
            return self._raw[parts[0] : parts[1]]
        if not can_fill(kind):
            return self._made.setdefault(at, make(kind, list(map(self.get, parts)), classes))
        value = self._made[at] = make(kind, [self.get(parts[0])], classes)
        fill(value, kind, list(map(self.get, parts[1:])))
        return value

"""Which classes a checkpoint may name, and how their objects' state is read and set."""

import hashlib
import platform
import sys
import uuid
import weakref
from functools import cache, cached_property
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import gridparley

_OWN = tuple(
    f"gridparley.{package}."
    for package in (
        *("control", "devices", "grid", "markets", "negotiation"),
        *("scenario", "solver", "tables"),
    )
)
_SPARSE = ("scipy.sparse._coo", "scipy.sparse._csc", "scipy.sparse._csr")
# Bases that hide no state from `state_of`.
_TRANSPARENT = ("object", "tuple", "ABC", "Generic", "Protocol", "BaseModel")
_LIBRARIES = ("clarabel", "highspy", "numpy", "pandapower", "pandas", "pyomo", "scipy")
# No file tells whether a notebook's class has changed, so it is known only as the very same object.
_MARKS: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


class CheckpointError(Exception):
    """Says why a state cannot be saved, or a checkpoint cannot be used."""


class Classes:
    """Ours, and those in the packages of the user's classes that the run has built for itself."""

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self.without_file: set[type] = set()
        self._plain: dict[type, bool] = {}

    def meet(self, kind: type) -> None:
        if kind not in self._plain and any(_is_own(base.__module__) for base in kind.__mro__):
            bases = [
                base
                for base in kind.__mro__
                if any(_is_own(each.__module__) for each in base.__mro__)
            ]
            self.without_file |= {base for base in bases if not _file_of(base.__module__)}
            packages = {base.__module__.partition(".")[0] for base in bases}
            if packages - self.packages - {"gridparley"}:
                self.packages |= packages - {"gridparley"}
                self._plain = {}

    def _allows(self, module: str) -> bool:
        return _is_own(module) or module in _SPARSE or module.partition(".")[0] in self.packages

    def defines(self, thing: Any) -> bool:
        return self._allows(getattr(thing, "__module__", None) or "")

    def is_plain(self, kind: type) -> bool:
        """Whether `state_of` gives all there is to its objects."""
        if kind not in self._plain:
            self._plain[kind] = self.defines(kind) and (
                kind.__module__ in _SPARSE
                or hasattr(kind, "__setstate__")
                or all(self.defines(base) or base.__name__ in _TRANSPARENT for base in kind.__mro__)
            )
        return self._plain[kind]

    def name(self, kind: type) -> str:
        name = f"{kind.__module__}:{kind.__qualname__}"
        if self.find(name) is not kind:
            raise CheckpointError(f"{name} has been defined again")
        return name

    def find(self, name: str) -> Any:
        """It imports none but our own modules."""
        module, _, path = name.partition(":")
        found: Any = None
        if self._allows(module):
            is_ours = _is_own(module) or module in _SPARSE
            found = sys.modules.get(module) or (import_module(module) if is_ours else None)
        for part in path.split("."):
            found = getattr(found, "__dict__", {}).get(part)
        if not isinstance(found, type) or not self.defines(found):
            raise CheckpointError(f"{name} is no class that a checkpoint can hold")
        return found


def _is_own(module: str) -> bool:
    return f"{module}.".startswith(_OWN)


@cache
def _caches(kind: Any) -> frozenset[str]:
    """Our cached properties are computed again. A user's may hold more than a cache."""
    return frozenset(
        name
        for base in kind.__mro__
        if _is_own(base.__module__)
        for name, member in vars(base).items()
        if isinstance(member, cached_property)
    )


def state_of(thing: Any) -> dict[str, Any]:
    """Its attributes. What only a `__setstate__` can take is under the empty name."""
    state, kind = thing.__getstate__(), thing.__class__
    if hasattr(kind, "__setstate__"):
        return {"": state}
    attributes, slots = state if isinstance(state, tuple) else (state, None)
    skipped = _caches(kind)
    return {
        name: value
        for name, value in ((attributes or {}) | (slots or {})).items()
        if name not in skipped and not name.startswith("__")
    }


def set_state(thing: Any, state: dict[str, Any]) -> None:
    if hasattr(type(thing), "__setstate__"):
        thing.__setstate__(state[""])
        return
    # An object that has just been made has nothing for its own `__getstate__` to read.
    before = state_of(thing) if getattr(thing, "__dict__", None) else {}
    for name in {*before, *_caches(thing.__class__)} - state.keys():
        getattr(thing, "__dict__", {}).pop(name, None)
    for name, value in state.items():
        if name.startswith("__"):
            raise CheckpointError(f"{name} is no attribute that a checkpoint can hold")
        object.__setattr__(thing, name, value)


def fingerprint(classes: Classes) -> str:
    """Of all the code that the saved objects come from, and that computes with them."""
    digest = hashlib.sha256(_own_fingerprint())
    for package in sorted(classes.packages):
        if file := _file_of(package):
            digest.update(_digest_of(Path(file)))
    marks = [_MARKS.setdefault(kind, uuid.uuid4().hex) for kind in classes.without_file]
    digest.update("".join(sorted(marks)).encode())
    return digest.hexdigest()


def _file_of(module: str) -> str | None:
    return getattr(sys.modules.get(module), "__file__", None)


@cache
def _own_fingerprint() -> bytes:
    versions = [platform.python_version_tuple()[:2], *map(metadata.version, _LIBRARIES)]
    return repr(versions).encode() + _digest_of(Path(gridparley.__file__))


def _digest_of(file: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]:
        digest.update(path.read_bytes() if path.is_file() else b"")
    return digest.digest()

"""How each kind of value is taken apart into simpler ones, and put together again."""

import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path, PurePath
from types import MethodType
from typing import Any

import numpy as np

from gridparley.checkpoints import arrays
from gridparley.checkpoints.arrays import Parts
from gridparley.checkpoints.classes import CheckpointError, Classes, set_state, state_of

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_FACTORIES = {repr(each): each for each in (None, bool, dict, float, int, list, set, str)}


@dataclass(frozen=True)
class Kind:
    """With `fill`, a value is made empty from its first part, so the rest may refer to it."""

    parts: Callable[[Any], Parts]
    make: Callable[..., Any]
    fill: Callable[[Any, Parts], None] | None = None


def _collection(head: Callable[[Any], Any], make: Callable[[Any], Any], add: str) -> Kind:
    def fill(collection: Any, parts: Parts) -> None:
        collection.clear()
        getattr(collection, add)(parts)

    return Kind(lambda each: [head(each), *each], make, fill)


def _mapping(make: Callable[[Any], Any]) -> Kind:
    def parts(mapping: Any) -> Parts:
        factory = repr(getattr(mapping, "default_factory", None))
        if factory not in _FACTORIES:
            raise CheckpointError("a defaultdict with a factory of its own")
        return [factory, *mapping, *mapping.values()]

    def fill(mapping: Any, parts: Parts) -> None:
        mapping.clear()
        for key, value in zip(parts[: len(parts) // 2], parts[len(parts) // 2 :], strict=True):
            mapping[key] = value

    return Kind(parts, make, fill)


def _bit_generator(name: str, seeds: Any = None) -> Any:
    return getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(name)])(seeds)


def _generator_parts(generator: Any) -> Parts:
    bits = generator.bit_generator
    return [(type(bits).__name__, bits.seed_seq), bits.state]


def _set_seeds(seeds: Any, parts: Parts) -> None:
    seeds.__init__(**parts[0])


KINDS = {
    "tuple": Kind(list, lambda *parts: parts),
    "frozenset": Kind(list, lambda *parts: frozenset(parts)),
    "complex": Kind(lambda number: [number.real, number.imag], complex),
    "range": Kind(lambda each: [each.start, each.stop, each.step], range),
    "slice": Kind(lambda each: [each.start, each.stop, each.step], slice),
    "path": Kind(lambda path: [str(path)], Path),
    "scalar": Kind(
        lambda number: [
            arrays.dtype_of(np.array(number).dtype.str).str,
            np.array(number).tobytes(),
        ],
        lambda dtype, content: np.frombuffer(content, arrays.dtype_of(dtype))[0],
    ),
    "list": _collection(lambda _: None, lambda _: [], "extend"),
    "set": _collection(lambda _: None, lambda _: set(), "update"),
    "deque": _collection(lambda each: each.maxlen, lambda most: deque(maxlen=most), "extend"),
    "dict": _mapping(lambda _: {}),
    "Counter": _mapping(lambda _: Counter()),
    "OrderedDict": _mapping(lambda _: OrderedDict()),
    "defaultdict": _mapping(lambda factory: defaultdict(_FACTORIES[factory])),
    "ndarray": Kind(arrays.array_parts, arrays.make_array, arrays.fill_array),
    "objects": Kind(
        lambda array: [array.shape, *array.flat],
        lambda shape: np.empty(shape, object),
        arrays.fill_objects,
    ),
    "SeedSequence": Kind(
        lambda seeds: [None, seeds.state], lambda _: np.random.SeedSequence(0), _set_seeds
    ),
    "Generator": Kind(
        _generator_parts,
        lambda head: np.random.Generator(_bit_generator(*head)),
        lambda each, parts: setattr(each.bit_generator, "state", *parts),
    ),
    "RandomState": Kind(
        lambda each: [each.get_state(legacy=False)["bit_generator"], each.get_state(legacy=False)],
        lambda name: np.random.RandomState(_bit_generator(name)),
        lambda each, parts: each.set_state(*parts),
    ),
    "Random": Kind(
        lambda each: [None, each.getstate()],
        lambda _: random.Random(),
        lambda each, parts: each.setstate(*parts),
    ),
    "DataFrame": Kind(arrays.frame_parts, arrays.make_frame),
    "pandapowerNet": Kind(arrays.net_parts, arrays.make_net),
}
_TYPES = (
    *(tuple, frozenset, complex, range, slice, list, set, deque, dict, Counter, OrderedDict),
    *(defaultdict, np.ndarray, random.Random),
    *(np.random.SeedSequence, np.random.Generator, np.random.RandomState),
)
_BY_TYPE = {kind: kind.__name__ for kind in _TYPES}


def kind_of(value: Any, classes: Classes) -> str | None:
    """None for a value that cannot be taken apart."""
    kind = type(value)
    if name := _BY_TYPE.get(kind):
        return "objects" if kind is np.ndarray and value.dtype == object else name
    if isinstance(value, np.generic):
        return "scalar"
    if isinstance(value, PurePath):
        return "path"
    if kind.__name__ in ("DataFrame", "pandapowerNet") and kind.__module__.startswith("panda"):
        return kind.__name__
    if isinstance(value, type):
        return "class" if classes.defines(value) else None
    if kind is MethodType:
        return "method" if classes.defines(value.__func__) else None
    if isinstance(value, Enum):
        return "member" if classes.defines(kind) else None
    if classes.is_plain(kind):
        return "record" if isinstance(value, tuple) else "object"
    return None


def parts_of(value: Any, kind: str, classes: Classes) -> Parts:
    match kind:
        case "class":
            return [classes.name(value)]
        case "method":
            return [value.__self__, value.__name__]
        case "member":
            return [type(value), value.name]
        case "record":
            return [type(value), *value]
        case "object":
            state = state_of(value)
            return [type(value), *state, *state.values()]
    return KINDS[kind].parts(value)


def can_fill(kind: str | None) -> bool:
    return kind == "object" or (kind in KINDS and KINDS[kind].fill is not None)


def make(kind: str, parts: Parts, classes: Classes) -> Any:
    """No constructor of a class that the checkpoint names is ever called."""
    match kind, parts:
        case "class", [name]:
            return classes.find(name)
        case "method", [owner, name] if not name.startswith("__"):
            if kind_of(method := getattr(owner, name), classes) == kind:
                return method
        case "member", [owner, name]:
            return owner.__members__[name]
        case "record", [owner, *fields] if classes.is_plain(owner):
            return tuple.__new__(owner, fields)
        case "object", [owner] if classes.is_plain(owner):
            return object.__new__(owner)
        case _ if kind in KINDS:
            return KINDS[kind].make(*parts)
    raise CheckpointError(f"it holds a {kind} that is not allowed")


def fill(value: Any, kind: str, parts: Parts) -> None:
    if kind == "object":
        half = len(parts) // 2
        set_state(value, dict(zip(parts[:half], parts[half:], strict=True)))
    elif refill := KINDS[kind].fill:
        refill(value, parts)

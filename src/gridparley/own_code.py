"""Users' own classes: loading them from a file or from this process, and placing their errors."""

import hashlib
import inspect
import pkgutil
import re
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from gridparley.errors import InputError
from gridparley.textfiles import read_bytes

IN_THIS_PROCESS = "__main__:"
MOST_CODE_MB = 10
_PREFIX = "gridparley_own_"
_IN_FILE = re.compile(r"(.+\.py):(\w+)", re.DOTALL)

_loading = threading.RLock()
_modules: dict[str, ModuleType] = {}
_unnamed: dict[str, type] = {}


class ContractError(ValueError):
    """A mechanism, strategy or device has broken the rule that `rule` names."""

    def __init__(self, message: str, rule: str = "") -> None:
        super().__init__(message)
        self.rule = rule


def in_file(name: object) -> tuple[Path, str] | None:
    """The file and the class of `file.py:Class`; None for any other name."""
    found = _IN_FILE.fullmatch(name) if isinstance(name, str) else None
    return (Path(found[1]), found[2]) if found else None


def short_name(name: str) -> str:
    """As results show it, which must not depend on where they lie."""
    found = in_file(name)
    return f"{found[0].name}:{found[1]}" if found else name


def name_of_class(kind: type) -> str:
    """A name by which `load_class` finds this very class."""
    name = f"{kind.__module__}:{kind.__qualname__}"
    with suppress(ImportError, AttributeError, ValueError):
        if not name.startswith(_PREFIX) and pkgutil.resolve_name(name) is kind:
            return name
    # It was made in a function, or its name has since passed to another class.
    name, number = f"{IN_THIS_PROCESS}{kind.__name__}#1", 1
    while _unnamed.setdefault(name, kind) is not kind:
        name = f"{IN_THIS_PROCESS}{kind.__name__}#{(number := number + 1)}"
    return name


def load_class(name: str) -> object:
    """`file.py:Class` or `module:Class`. Raises ValueError with the remedy."""
    if found := in_file(name):
        return _class_in(*found)
    try:
        return _unnamed.get(name) or pkgutil.resolve_name(name)
    except Exception as error:  # Importing a user's module can raise anything.
        remedy = (
            "It was defined in a notebook or script. Define it again, or put it in a file."
            if name.startswith(IN_THIS_PROCESS)
            else "Install its module, put its folder on PYTHONPATH, or write file.py:Class."
        )
        raise ValueError(f"cannot load '{name}' ({explained(error)}). {remedy}") from error


def fitting(found: object, name: str, need: str, *bases: type) -> Any:
    """`found`, if it is a whole subclass of one of the bases. Raises ValueError with the remedy."""
    if not isinstance(found, type) or not issubclass(found, bases) or inspect.isabstract(found):
        raise ValueError(f"'{name}' must extend {need}.")
    if not hasattr(getattr(found, "Options", None), "model_validate"):
        base = bases[0].__name__
        raise ValueError(f"the Options of '{name}' must extend {base}.Options.")
    return found


def _class_in(path: Path, name: str) -> object:
    module = _module_of(path)
    if name not in vars(module):
        classes = [
            key
            for key, each in vars(module).items()
            if isinstance(each, type) and each.__module__ == module.__name__
        ]
        raise ValueError(f"{path} has no class '{name}'. It has: {', '.join(classes) or 'none'}.")
    return vars(module)[name]


def _module_of(path: Path) -> ModuleType:
    """Named by its content: an edit makes a new module, and checkpoints find it in any folder."""
    try:
        source = read_bytes(path, MOST_CODE_MB)
    except InputError as error:
        raise ValueError(str(error)) from None
    name = _PREFIX + hashlib.sha256(source).hexdigest()[:16]
    with _loading:
        if name not in _modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            try:
                exec(_compiled(source, path), vars(module))
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise ValueError(_load_fault(error, path)) from error
            _modules[name] = module
        return _modules[name]


def _compiled(source: bytes, path: Path) -> CodeType:
    # Windows PowerShell writes UTF-16, which Python does not take.
    is_wide = source.startswith((b"\xff\xfe", b"\xfe\xff"))
    return compile(source.decode("utf-16") if is_wide else source, path, "exec", dont_inherit=True)


def _load_fault(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError) and error.filename in (None, str(path)):
        remedy = "Save it as UTF-8." if re.search("utf-8|null bytes", error.msg) else "Correct it."
        return f"{path}, line {error.lineno or 1}: {error.msg}. {remedy}"
    remedy = "Correct it."
    if isinstance(error, ImportError):
        remedy = "Only this one file is stored with the results, so install what it imports."
    elif isinstance(error, SystemExit):
        remedy = 'Put what it does as a script under `if __name__ == "__main__":`.'
    return f"{own_place(error) or path}: {type(error).__name__}: {error}. {remedy}"


def forget_files() -> None:
    """Each run loads them afresh, so that no class or module variable outlives a run."""
    with _loading:
        _modules.clear()


def own_place(error: BaseException) -> str | None:
    """The innermost file and line of a user's class that the error passed through."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith(_PREFIX)
        or _is_users_method(frame.f_locals.get("self", frame.f_locals.get("cls")), frame.f_globals)
    ]
    return places[-1] if places else None


def _is_users_method(owner: object, module: dict[str, object]) -> bool:
    kind = owner if isinstance(owner, type) else type(owner)
    return not str(module.get("__name__")).startswith(("gridparley.", "pydantic")) and any(
        base.__module__.startswith(("gridparley.markets.", "gridparley.devices."))
        for base in kind.__mro__
    )


def explained(error: BaseException) -> str:
    place = own_place(error)
    return f"{type(error).__name__}: {error}" + (f" ({place})" if place else "")

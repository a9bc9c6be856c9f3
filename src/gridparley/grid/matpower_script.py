"""Reads a MATPOWER `.m` case without running it.

Matrices, plain arithmetic and assignments to columns are understood. Any other statement is
refused by its line, because skipping one could leave the data in the wrong units.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridparley.errors import bad_input
from gridparley.grid import file_limits
from gridparley.textfiles import read_text

# What each index function returns, in order: a name, and the column (or code) that it stands for.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "abs": np.abs,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow,
}  # fmt: skip
_TOKEN = re.compile(
    r"""(?<![\w)\].])'(?:[^'\n]|'')*'|"[^"\n]*"|[%#].*|\.\.\..*\n|[^'"%#.;,\n\[\](){}]+|.|\n"""
)
_EVERY_ROW = "EVERY_ROW_"
_MOST_LINES = 1_000_000
_MOST_COMPUTED = 100_000_000
_MOST_STATEMENTS = 20_000
_MOST_FORMULA_CHARACTERS = 10_000


def read_case_script(path: Path) -> dict[str, Any]:
    interpreter = _Interpreter()
    text = read_text(path, file_limits.MOST_SCRIPT_MB)
    if max(map(text.count, "\n;")) > _MOST_LINES:
        raise file_limits.too_many(path, _MOST_LINES, "lines or rows")
    for count, (line, statement) in enumerate(_statements(text, path), start=1):
        if count > _MOST_STATEMENTS:
            raise file_limits.too_many(path, _MOST_STATEMENTS, "statements")
        try:
            with np.errstate(all="raise"):
                interpreter.run(statement)
        except (
            ValueError,
            SyntaxError,
            LookupError,
            TypeError,
            ArithmeticError,
            RecursionError,
            MemoryError,
        ) as error:
            shown = " ".join(statement.split())[:80]
            reason = error.args[0] if type(error) is ValueError else "it is beyond plain arithmetic"
            remedy = "Correct it, or load the case in MATPOWER and write it out with savecase."
            raise bad_input(
                path, f"line {line}", f"cannot follow `{shown}`: {reason}. {remedy}"
            ) from None
    return interpreter.fields()


def _statements(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Each statement and its first line, without comments."""
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)",
        lambda block: "\n" * block[0].count("\n"),
        text,
    )
    parts: list[str] = []
    line = first_line = 1
    depth = 0
    for match in _TOKEN.finditer(text + "\n"):
        token = match[0]
        if token in ";,\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts = []
        elif token[0] not in "%#":
            first_line = first_line if parts else line
            parts.append(" " if token.startswith("...") else token)
            depth += (token in "[({") - (token in "])}")
            if depth > file_limits.MOST_DEPTH:
                raise file_limits.too_deep(path, f"line {line}")
        line += token.endswith("\n")
    if parts:
        yield first_line, "".join(parts)


class _Interpreter:
    def __init__(self) -> None:
        self.case: dict[str, Any] = {}
        self._names: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
        self._struct: str | None = "mpc"
        self._started = self._ended = False
        self._outputs: list[str] = []
        self._values_left = _MOST_COMPUTED

    def fields(self) -> dict[str, Any]:
        if self._struct is None:
            return {name: self._names[name] for name in self._outputs if name in self._names}
        return self.case

    def _count(self, *shape: int) -> None:
        """Called before an array is made, since a short formula can ask for a huge one."""
        self._values_left -= math.prod(shape)
        if self._values_left < 0:
            raise ValueError(f"the case computes over {_MOST_COMPUTED:,} values")

    def run(self, statement: str) -> None:
        first, self._started = not self._started, True
        target, _, value = (part.strip() for part in statement.partition("="))
        if statement in ("end", "endfunction", "return"):
            self._ended = True
        elif self._ended:
            raise ValueError("it comes after the end of the case")
        elif first and (header := re.fullmatch(r"function\b\s*(\[.*\]|\w+)", target, re.DOTALL)):
            # Version 1 returns its tables as separate variables.
            self._outputs = re.findall(r"\w+", header[1])
            self._struct = self._outputs[0] if len(self._outputs) == 1 else None
        elif statement == "define_constants":
            for names, columns in _INDEX_FUNCTIONS.values():
                self._names |= zip(names.split(), columns, strict=True)
        elif value in _INDEX_FUNCTIONS and target.startswith("["):
            self._names |= zip(
                re.findall(r"\w+|~", target), _INDEX_FUNCTIONS[value][1], strict=False
            )
        elif value:
            self._assign(_parse(target), self._value(value))
        else:
            raise ValueError("it is not an assignment")

    def _value(self, text: str) -> Any:
        if re.fullmatch(r"'[^']*'|\"[^\"]*\"", text):
            return text[1:-1]
        if text[0] + text[-1] == "{}":
            return [name.replace("''", "'") for name in re.findall(r"'((?:[^']|'')*)'", text)]
        if text[0] + text[-1] == "[]" and "[" not in text[1:]:
            rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text[1:-1])]
            rows = [row for row in rows if row]
            if odd := [at for at, row in enumerate(rows) if len(row) != len(rows[0])]:
                raise ValueError(
                    f"its row {odd[0] + 1} has {len(rows[odd[0]])} values, not {len(rows[0])}"
                )
            return np.array([[self._entry(entry) for entry in row] for row in rows], ndmin=2)
        return self._evaluate(_parse(text), elementwise=not re.search(r"(?<!\.)[*/^]", text))

    def _entry(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return float(self._evaluate(_parse(text)))

    def _place(self, node: ast.expr) -> tuple[dict[str, Any], str]:
        if isinstance(node, ast.Name) and node.id != self._struct:
            return self._names, node.id
        path = ast.unparse(node).split(".")
        if (
            isinstance(node, ast.Attribute)
            and path[0] == self._struct
            and all(map(str.isidentifier, path))
        ):
            return self.case, ".".join(path[1:])
        raise ValueError("it is neither a variable nor a field of the case")

    def _lookup(self, node: ast.expr) -> Any:
        scope, name = self._place(node)
        if name not in scope:
            raise ValueError(f"'{name}' is not known")
        return scope[name]

    def _cells(self, call: ast.Call) -> tuple[Any, Any]:
        matrix = self._lookup(call.func)
        if len(call.args) != 2 or np.ndim(matrix) != 2:
            raise ValueError("only matrix(rows, columns) can be indexed")
        indices = []
        for argument, size in zip(call.args, matrix.shape, strict=True):
            every = isinstance(argument, ast.Name) and argument.id == _EVERY_ROW
            numbers = np.arange(1, size + 1) if every else np.ravel(self._evaluate(argument))
            if ((numbers < 1) | (numbers > size) | (numbers % 1 != 0)).any():
                raise ValueError("an index lies outside the matrix")
            indices.append(numbers.astype(int) - 1)
        self._count(*map(len, indices))
        return matrix, np.ix_(*indices)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Call):
            matrix, cells = self._cells(target)
            if np.size(value) != 1 and np.shape(value) != matrix[cells].shape:
                raise ValueError("the two sides differ in size")
            matrix[cells] = value
        else:
            scope, name = self._place(target)
            self._count(getattr(value, "size", 1))
            scope[name] = value.copy() if isinstance(value, np.ndarray) else value

    def _evaluate(self, node: ast.expr, elementwise: bool = False) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                return (-1 if isinstance(sign, ast.USub) else 1) * self._evaluate(
                    node.operand, elementwise
                )
            case ast.BinOp() if type(node.op) in _OPERATORS:
                left, right = (
                    self._evaluate(side, elementwise) for side in (node.left, node.right)
                )
                many = np.size(left) > 1, np.size(right) > 1
                algebraic = {ast.Mult: all(many), ast.Div: many[1], ast.Pow: any(many)}
                if algebraic.get(type(node.op)) and not elementwise:
                    raise ValueError("matrix algebra is not supported")
                self._count(*np.broadcast_shapes(np.shape(left), np.shape(right)))
                return _OPERATORS[type(node.op)](left, right)
            case ast.List():
                return np.array([[float(self._evaluate(entry)) for entry in node.elts]])
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                value = self._evaluate(argument, elementwise)
                self._count(np.size(value))
                return _FUNCTIONS[name](value)
            case ast.Call(keywords=[]):
                matrix, cells = self._cells(node)
                return matrix[cells].item() if matrix[cells].size == 1 else matrix[cells]
        return self._lookup(node)


def _parse(text: str) -> ast.expr:
    """MATLAB's arithmetic is near enough to Python's to share its parser. Nothing is executed."""
    if len(text) > _MOST_FORMULA_CHARACTERS:
        raise ValueError(f"it is over the limit of {_MOST_FORMULA_CHARACTERS:,} characters")
    if re.search(r"\^[^*/+]*\^|\*\*|//", text):
        raise ValueError("its order of powers is unclear")
    text = re.sub(r"\.?\^", "**", re.sub(r"\.([*/])", r"\1", text))
    text = re.sub(
        r"\[([\w\s,.]*)\]", lambda inner: f"[{','.join(inner[1].replace(',', ' ').split())}]", text
    )
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", _EVERY_ROW, text)
    # `if` is a field of some cases, and a keyword to Python.
    return ast.parse(text.replace(".if.", ".if_.").strip(), mode="eval").body

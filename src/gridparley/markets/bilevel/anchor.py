"""A cost on leaving the last round's injections, so that equal plans do not take turns."""

from dataclasses import dataclass

from gridparley.arrays import Floats
from gridparley.markets.program import Program, numbered


@dataclass(frozen=True)
class Anchor:
    injection_kw: Floats
    per_kw: float

    def added_to(self, program: Program) -> Program:
        shape, rows = self.injection_kw.shape, numbered(self.injection_kw)
        program = program.with_columns(rise=shape, fall=shape)
        return program.with_rows(
            self.injection_kw,
            (rows, program["injection"], 1.0),
            (rows, program["rise"], -1.0),
            (rows, program["fall"], 1.0),
            equal=True,
        ).changed(cost={"rise": self.per_kw, "fall": self.per_kw})

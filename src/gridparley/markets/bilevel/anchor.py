"""A cost on leaving the last round's injections, so that equal plans do not take turns."""

from dataclasses import dataclass

from gridparley.arrays import Floats
from gridparley.markets.program import Program


@dataclass(frozen=True)
class Anchor:
    injection_kw: Floats
    per_kw: float

    def added_to(self, program: Program) -> Program:
        program = program.with_moves("injection", self.injection_kw, "rise", "fall")
        return program.changed(cost={"rise": self.per_kw, "fall": self.per_kw})

"""The step responses of PSERC report 08-17, part 2, as docs/regulation.md lists them."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from regulation_cases import FAST_AND_SLOW, FIVE_MINUTES, TEN_MINUTES, replay

CASES = [
    *(
        (f"{minutes} minutes, {rule}", winners, {"participation": rule})
        for minutes, winners in ((10, TEN_MINUTES), (5, FIVE_MINUTES))
        for rule in ("equal", "ramp", "capacity")
    ),
    *(
        (
            f"fast share {share:g} after {first_s:g} s",
            FAST_AND_SLOW,
            {"fast_share": share, "fast_first_s": first_s},
        )
        for share, first_s in ((1, 0), (0, 0), (0.5, 0), (0, 60), (0.25, 60), (0.5, 60))
    ),
]

if __name__ == "__main__":
    print("largest deviation, % / settled after, s / ACE crossed zero after, s")
    for title, winners, agc in CASES:
        met = replay(winners, 900, **agc)
        print(f"{title:28} {met.deviation_hz / 0.6:.4f} / {met.settling_s} / {met.crossing_s}")

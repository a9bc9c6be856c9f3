"""The commands of the README and the tutorial, run as they are printed."""

import os
import re
import subprocess

import pytest
from helpers import BIN, ROOT

pytestmark = pytest.mark.long


def blocks(page):
    return re.findall(r"```(sh|py)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run(line, folder):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-c", line],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
    return done.stdout


def test_the_readme(tmp_path):
    lines = [line for _, block in blocks("README.md") for line in block.splitlines()]
    assert len(lines) > 8
    for line in lines:
        # CI installs and tests for real. Here, these need only be known to make and pip.
        if line.startswith("make "):
            run(line.replace("make ", "make --dry-run "), ROOT)
        elif not line.startswith("pip install ."):
            run(line, tmp_path)
    assert (tmp_path / "results/ieee13-game/report.html").exists()


def test_the_tutorial(tmp_path):
    printed = ""
    for language, block in blocks("docs/tutorial.md"):
        if language == "py":
            (tmp_path / "net_metering.py").write_text(block, encoding="utf-8")
        else:
            printed += "".join(run(line, tmp_path) for line in block.splitlines())
    assert re.search(r"broken limit: [1-9]\d* at first, 0 as agreed", printed)
    for expected in ("honours the grid's limits", "NetMetering", "1 of 1 match"):
        assert expected in printed

"""The checkpoint files of a results folder: a line of JSON, then a line with its SHA-256."""

import hashlib
import json
import os
import tomllib
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from gridparley import __version__
from gridparley.checkpoints.classes import CheckpointError
from gridparley.results.appending import first_changed, naming
from gridparley.results.names import INPUTS
from gridparley.results.survival import CHECKPOINTS, checkpoint_files
from gridparley.scenario.files import SCENARIO_FILE
from gridparley.textfiles import read_text

FORMAT_VERSION = 1
_KEPT = 2


class Checkpoint(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format_version: int = FORMAT_VERSION
    gridparley: str = __version__
    code: str
    inputs: str
    """Digests of what wrote it, and of what was being run."""
    intervals: int
    """How many had been committed."""
    tables: dict[str, tuple[int, int]]
    market: str
    networks: dict[str, str]


def digest_inputs(folder: Path) -> str:
    """How the federation is laid out changes no number."""
    scenario = tomllib.loads(read_text(folder / SCENARIO_FILE)) | {"federation": None}
    digest = hashlib.sha256(repr(scenario).encode())
    for path in sorted((folder / INPUTS).rglob("*")):
        digest.update(path.read_bytes() if path.is_file() else b"")
    return digest.hexdigest()


def stored(folder: Path) -> dict[int, Path]:
    """By the intervals that each covers, the latest first."""
    found = {int(path.stem): path for path in checkpoint_files(folder) if path.stem.isdigit()}
    return dict(sorted(found.items(), reverse=True))


def write(folder: Path, checkpoint: Checkpoint) -> None:
    """A kill at any moment leaves the earlier ones whole."""
    path = folder / CHECKPOINTS / f"{checkpoint.intervals}.checkpoint"
    draft, line = path.with_name("draft.checkpoint"), checkpoint.model_dump_json().encode()
    # A run does without a checkpoint sooner than replace a file of the user's.
    if set(filter(os.path.lexists, (path, draft))) - set(checkpoint_files(folder)):
        return
    path.parent.mkdir(exist_ok=True)
    try:
        with naming(path), draft.open("wb") as file:
            file.writelines([line, b"\n", hashlib.sha256(line).hexdigest().encode(), b"\n"])
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    # Any later ones were passed over when the run was resumed.
    earlier = [each for at, each in stored(folder).items() if at <= checkpoint.intervals]
    for each in set(stored(folder).values()) - set(earlier[:_KEPT]):
        each.unlink()


def read(path: Path, code: str, inputs: str) -> Checkpoint:
    """Raises `CheckpointError` unless a run can go on from it."""
    try:
        line, _, digest = path.read_bytes().partition(b"\n")
        if hashlib.sha256(line).hexdigest().encode() != digest.strip():
            raise ValueError
        document = json.loads(line)
        if (version := document["format_version"]) != FORMAT_VERSION:
            raise CheckpointError(f"it has format {version!r}, from another release")
        checkpoint = Checkpoint.model_validate(document)
    except (OSError, ValueError, ValidationError, KeyError, TypeError, RecursionError):
        raise CheckpointError("it is damaged") from None
    if checkpoint.gridparley != __version__:
        raise CheckpointError(f"it is from gridparley {checkpoint.gridparley}")
    if checkpoint.code != code:
        raise CheckpointError("the code or its libraries have changed since")
    if checkpoint.inputs != inputs:
        raise CheckpointError(f"{SCENARIO_FILE} or {INPUTS} has changed since")
    if str(checkpoint.intervals) != path.stem or not all(map(str.isidentifier, checkpoint.tables)):
        raise CheckpointError("it is damaged")
    if changed := first_changed(path.parents[1], checkpoint.tables):
        raise CheckpointError(f"{changed} has changed since")
    return checkpoint

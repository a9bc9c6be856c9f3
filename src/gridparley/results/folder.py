"""Creates a results folder, without ever overwriting one unasked."""

import itertools
import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.names import INPUTS, LOGS, NETWORKS, OWN_FILES, SUMMARY
from gridparley.results.summary import start_summary
from gridparley.results.survival import LOCK, in_use, keep_reserve, remove_checkpoints
from gridparley.scenario.files import SCENARIO_FILE, AnyStudy, SystemStudy, scenario_text
from gridparley.scenario.own_files import copying_to
from gridparley.scenario.schema import TableSource
from gridparley.textfiles import read_bytes


def create_results(study: AnyStudy, out: Path | None, overwrite: bool) -> Path:
    """With no `out`, the first free one of `results/NAME`, `results/NAME-2` and so on."""
    inputs = bundle(study)
    try:
        folder = out or _claim_free(study.scenario.name)
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (holds_results(folder) or _is_unstarted(folder)):
            raise bad_input(folder, "", "is not empty, and holds no results. Give a new folder.")
        with in_use(folder, alone=True):
            _clear(folder, overwrite)
            write_files(folder, inputs)
            (folder / LOGS).mkdir(exist_ok=True)
            keep_reserve(folder)
            start_summary(folder, study)
    except OSError as error:
        message = f"cannot be written ({error.strerror}). Give another folder with --out."
        raise bad_input(out or "results", "", message) from None
    return folder.resolve()


def bundle(study: AnyStudy) -> dict[Path, bytes]:
    """The scenario, its data and users' classes as files that run from any folder."""
    scenario, files = study.scenario, dict[Path, bytes]()

    def copied(sources: Sequence[TableSource]) -> list[TableSource]:
        copies = []
        for number, source in enumerate(sources):
            name = INPUTS / Path(source.file).name
            while name in files:
                name = name.with_stem(f"{name.stem}-{number}")
            files[name] = read_bytes(study.folder / source.file)
            copies.append(source.model_copy(update={"file": name.as_posix()}))
        return copies

    changes: dict[str, object] = {"profiles": copied(scenario.profiles)}
    if isinstance(study, SystemStudy) and (auction := study.scenario.customer_auction):
        history = copied(auction.history)
        changes["customer_auction"] = auction.model_copy(update={"history": history})
    if study.outline and study.outline.stored:
        file_name, text = study.outline.stored
        files[INPUTS / file_name] = text.encode()
        key = "transmission" if isinstance(study, SystemStudy) else "network"
        changes[key] = getattr(scenario, key).model_copy(
            update={"source": (INPUTS / file_name).as_posix()}
        )
    if isinstance(study, SystemStudy):
        for feeder, own in study.feeders.items():
            files |= {INPUTS / feeder / path: content for path, content in bundle(own).items()}
        applied: dict[str, object] = {"network": None, "mechanism": None, "settings": {}}
        changes["feeders"] = [
            each.model_copy(
                update=applied | {"scenario": each.scenario and (INPUTS / each.name).as_posix()}
            )
            for each in study.scenario.feeders
        ]
    text = scenario_text(scenario.model_copy(update=changes), copying_to(files, INPUTS))
    return files | {Path(SCENARIO_FILE): text.encode()}


def write_files(folder: Path, files: dict[Path, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def default_folder(name: str) -> Path:
    stem = "".join(letter if letter.isalnum() or letter in "-_" else "-" for letter in name)
    return Path("results", stem[:100])


def _claim_free(name: str) -> Path:
    first = default_folder(name)
    first.parent.mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = first if number == 1 else first.with_name(f"{first.name}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def _clear(folder: Path, overwrite: bool) -> None:
    if holds_results(folder) and not overwrite:
        remedy = "Move it away, or give another folder, --resume or --overwrite."
        raise bad_input(folder, "", f"already holds results. {remedy}")
    # Until the summary is filled in, the folder counts as unstarted, whenever a kill comes.
    (folder / SUMMARY).write_bytes(b"")
    # Files that the user added beside the results stay.
    for name in set(OWN_FILES) - {SUMMARY}:
        (folder / name).unlink(missing_ok=True)
    remove_checkpoints(folder)
    for subfolder in (INPUTS, LOGS, NETWORKS):
        shutil.rmtree(folder / subfolder, ignore_errors=True)


def _is_unstarted(folder: Path) -> bool:
    """Whether a run was killed while it made the folder."""
    names = {Path(path.name) for path in folder.iterdir()}
    return names == {LOCK} or (names >= {LOCK, SUMMARY} and not (folder / SUMMARY).stat().st_size)


def holds_results(folder: Path) -> bool:
    try:
        return (
            "gridparley" in json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["versions"]
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False

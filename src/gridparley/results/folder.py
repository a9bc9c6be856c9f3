"""Creates a results folder, without ever overwriting one unasked."""

import itertools
import json
import shutil
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.names import INPUTS, LOGS, NETWORKS, OWN_FILES, SUMMARY
from gridparley.results.summary import start_summary
from gridparley.scenario.files import SCENARIO_FILE, AnyStudy, SystemStudy, scenario_text
from gridparley.textfiles import read_bytes


def create_results(study: AnyStudy, out: Path | None, overwrite: bool) -> Path:
    """With no `out`, the first free one of `results/NAME`, `results/NAME-2` and so on."""
    inputs = bundle(study)
    try:
        folder = _claim(out, overwrite) if out else _claim_free(study.scenario.name)
        write_files(folder, inputs)
        (folder / LOGS).mkdir(exist_ok=True)
        start_summary(folder, study)
    except OSError as error:
        message = f"cannot be written ({error.strerror}). Give another folder with --out."
        raise bad_input(out or "results", "", message) from None
    return folder.resolve()


def bundle(study: AnyStudy) -> dict[Path, bytes]:
    """The scenario and its data as files that run from any folder."""
    scenario, files = study.scenario, {}
    sources = []
    for number, source in enumerate(scenario.profiles):
        name = INPUTS / Path(source.file).name
        name = name.with_stem(f"{name.stem}-{number}") if name in files else name
        files[name] = read_bytes(study.folder / source.file)
        sources.append(source.model_copy(update={"file": name.as_posix()}))
    changes: dict[str, object] = {"profiles": sources}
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
    return files | {
        Path(SCENARIO_FILE): scenario_text(scenario.model_copy(update=changes)).encode()
    }


def write_files(folder: Path, files: dict[Path, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _claim_free(name: str) -> Path:
    stem = "".join(letter if letter.isalnum() or letter in "-_" else "-" for letter in name)[:100]
    Path("results").mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def _claim(folder: Path, overwrite: bool) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        if not _holds_results(folder):
            raise bad_input(folder, "", "is not empty, and holds no results. Give a new folder.")
        if not overwrite:
            remedy = "Move it away, or give another folder or --overwrite."
            raise bad_input(folder, "", f"already holds results. {remedy}")
        # Files that the user added beside the results stay.
        for name in OWN_FILES:
            (folder / name).unlink(missing_ok=True)
        for subfolder in (INPUTS, LOGS, NETWORKS):
            shutil.rmtree(folder / subfolder, ignore_errors=True)
    # Of two runs that start at once with the same folder, only one gets past this.
    (folder / SUMMARY).touch(exist_ok=False)
    return folder


def _holds_results(folder: Path) -> bool:
    try:
        return (
            "gridparley" in json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["versions"]
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False

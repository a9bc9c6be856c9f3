"""Creates a results folder, without ever overwriting one unasked."""

import itertools
import json
from collections.abc import Collection, Sequence
from pathlib import Path

from gridparley.errors import bad_input
from gridparley.results.contents import RUN_RECORD, begins_as_table, possible_tables, run_files
from gridparley.results.names import INPUTS, LAYOUT, LOGS, NETWORKS, REPORT, SUMMARY, table_file
from gridparley.results.ownership import OwnFiles, begins_as, is_own_page, refuse_unless
from gridparley.results.summary import start_summary
from gridparley.results.survival import (
    CHECKPOINTS,
    LOCK,
    NOTES,
    RESERVE,
    in_use,
    keep_reserve,
    remove_checkpoints,
)
from gridparley.scenario.files import (
    SCENARIO_FILE,
    AnyStudy,
    SystemStudy,
    feeder_studies,
    scenario_text,
)
from gridparley.scenario.own_files import copying_to
from gridparley.scenario.roster import roster
from gridparley.scenario.schema import TableSource
from gridparley.textfiles import read_bytes, replace_bytes


def create_results(study: AnyStudy, out: Path | None, overwrite: bool) -> Path:
    """With no `out`, the first free one of `results/NAME`, `results/NAME-2` and so on."""
    inputs = bundle(study)
    try:
        folder = out or _claim_free(study.scenario.name)
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (holds_results(folder) or _is_unstarted(folder)):
            raise bad_input(folder, "", "is not empty, and holds no results. Give a new folder.")
        with in_use(folder):
            if holds_results(folder) and not overwrite:
                remedy = "Move it away, or give another folder, --resume or --overwrite."
                raise bad_input(folder, "", f"already holds results. {remedy}")
            own = _replaceable(folder)
            refuse_files_in_the_way(study, own, inputs)
            # The scenario may be this folder's own, so its files are replaced but never absent.
            _clear(own, but=inputs.keys())
            own.write(inputs)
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
    """Only new ones: a file that is there already is an `OSError`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("xb") as file:
            file.write(content)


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


def tables_of(study: AnyStudy) -> set[str]:
    """Those that its run may write."""
    scenarios = [study.scenario, *(each.scenario for each in feeder_studies(study).values())]
    return possible_tables([each.model_dump(exclude={"homes"}) for each in scenarios])


def refuse_files_in_the_way(study: AnyStudy, own: OwnFiles, inputs: dict[Path, bytes]) -> None:
    """Raises `InputError` if a file of the user's stands where the run may have to write."""
    networks = [
        *feeder_studies(study),
        *([study.network_name] if isinstance(study, SystemStudy) else []),
    ]
    names = [
        *map(table_file, sorted(tables_of(study))),
        *(LAYOUT, *(NETWORKS / f"{name}.json" for name in networks)),
        *(NOTES, *(LOGS / f"{name}.log" for name in roster(study.scenario))),
        # A name that is never used, to ask for its folder alone.
        CHECKPOINTS / "0.checkpoint",
    ]
    own.refuse_others(inputs | dict.fromkeys(names))
    refuse_unless(is_own_page, own.folder / REPORT)


def clear_results(folder: Path) -> None:
    """Remove what a run wrote. Another can then start there, beside the user's files."""
    _clear(_replaceable(folder))


def _replaceable(folder: Path) -> OwnFiles:
    own = run_files(folder)
    for name in own.tables():
        if not begins_as_table(folder, name):
            own.disown(table_file(name))
    return own


def _clear(own: OwnFiles, but: Collection[Path] = ()) -> None:
    own.save()
    # Until the summary is filled in, the folder counts as unstarted, whenever a kill comes.
    replace_bytes(own.folder / SUMMARY, b"")
    if begins_as(is_own_page, own.folder / REPORT):
        (own.folder / REPORT).unlink()
    (own.folder / RESERVE).unlink(missing_ok=True)
    remove_checkpoints(own.folder)
    own.remove_all(but)


def _is_unstarted(folder: Path) -> bool:
    """Whether it has been cleared, or a run was killed while it made the folder."""
    names = {Path(path.name) for path in folder.iterdir()}
    if not names & {LOCK, RUN_RECORD}:
        return False
    if SUMMARY in names:
        return not (folder / SUMMARY).stat().st_size
    return all(name.name.startswith(".") for name in names)


def holds_results(folder: Path) -> bool:
    try:
        return (
            "gridparley" in json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["versions"]
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False

"""Opens a results folder for a run: a new one, or that of a run which is to be continued."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from gridparley.errors import InputError, bad_input
from gridparley.prepare import prepare
from gridparley.results.completeness import whole_tables
from gridparley.results.contents import run_files
from gridparley.results.folder import (
    bundle,
    create_results,
    default_folder,
    holds_results,
    refuse_files_in_the_way,
)
from gridparley.results.names import LOGS, REPORT, SUMMARY
from gridparley.results.ownership import OwnFiles
from gridparley.results.reader import read_versioned_json
from gridparley.results.summary import start_summary
from gridparley.results.survival import add_note, full_disk_explained, in_use, keep_reserve
from gridparley.results.writer import drop_uncommitted
from gridparley.scenario.files import SCENARIO_FILE, AnyStudy
from gridparley.scenario.overrides import Overrides
from gridparley.textfiles import read_text

RESUME_VARIABLE = "GRIDPARLEY_RESUME"
"""Set to 1, it stands for `--resume` under `helics run`."""

_MOST_SHOWN = 5


@contextmanager
def open_results(
    study: AnyStudy, out: Path | None, overwrite: bool, resume: bool = False
) -> Iterator[Path]:
    """No other run can take the folder meanwhile. With nothing to resume, it starts anew."""
    if resume and overwrite:
        raise bad_input("--resume", "", "cannot go with --overwrite. Give one of them.")
    if resume and out is None:
        out = _latest_run(study)
    with ExitStack() as stack:
        if resume and out and holds_results(out):
            try:
                stack.enter_context(in_use(out))
            except OSError as error:
                message = f"cannot be written ({error.strerror}). Copy it, and resume the copy."
                raise bad_input(out, "", message) from None
            _refuse_changes(study, out)
            reopen(study, folder := out.resolve())
        else:
            folder = create_results(study, out, overwrite)
            stack.enter_context(in_use(folder))
            if resume:
                add_note(folder, "There was no run to resume, so this one started anew.")
        yield folder


def is_finished(folder: Path) -> bool:
    return bool(read_versioned_json(folder / SUMMARY).get("status") == "complete")


def reopen(study: AnyStudy, folder: Path) -> None:
    """Ready for the leader to go on. A finished run is checked, and left as it is."""
    if is_finished(folder):
        whole_tables(folder, read_versioned_json(folder / SUMMARY))
        return
    with full_disk_explained(folder):
        own = run_files(folder)
        refuse_files_in_the_way(study, own, {})
        _take_federation(study, own)
        own.save()
        drop_uncommitted(folder)
        (folder / REPORT).unlink(missing_ok=True)
        (folder / LOGS).mkdir(exist_ok=True)
        start_summary(folder, study)
        keep_reserve(folder)


def _latest_run(study: AnyStudy) -> Path | None:
    """Of the folders that runs without `--out` have made, the last with this very scenario."""
    first = default_folder(study.scenario.name)
    numbered = {
        int(found[1] or 1): folder
        for folder in first.parent.glob(f"{first.name}*")
        if (found := re.fullmatch(f"{first.name}(?:-([0-9]+))?", folder.name))
        and holds_results(folder)
    }
    folders = [numbered[number] for number in sorted(numbered, reverse=True)]
    for folder in folders:
        with suppress(InputError):
            if not _differences(study, folder):
                return folder
    # The last one, to say how it differs.
    return folders[0] if folders else None


def _refuse_changes(study: AnyStudy, folder: Path) -> None:
    read_versioned_json(folder / SUMMARY)
    if found := _differences(study, folder):
        more = f"; and {len(found) - _MOST_SHOWN} more" * (len(found) > _MOST_SHOWN)
        raise bad_input(
            folder,
            "",
            f"holds a run of another scenario: {'; '.join(found[:_MOST_SHOWN])}{more}. To go on "
            "with it as it was, give this folder as the scenario, and no changes. To start anew, "
            "give another folder with --out.",
        )


def _take_federation(study: AnyStudy, own: OwnFiles) -> None:
    """Ports, hosts and time-outs change no number, and may be what stopped the run."""
    table = tomllib.loads(read_text(own.folder / SCENARIO_FILE))
    federation = study.scenario.federation.model_dump(exclude_none=True)
    if table.get("federation") != federation:
        own.write({Path(SCENARIO_FILE): tomli_w.dumps(table | {"federation": federation}).encode()})


def _differences(study: AnyStudy, folder: Path) -> list[str]:
    found, spelt_out = [], None
    for name, content in bundle(study).items():
        if (path := folder / name).is_file() and path.read_bytes() == content:
            continue
        if name.name != SCENARIO_FILE or not path.is_file():
            found.append(f"{name.as_posix()} {'differs' if path.is_file() else 'is not there'}")
            continue
        # Checked anew, it has the keys that a later release has added.
        spelt_out = spelt_out or bundle(prepare(folder, Overrides()))
        was, now = (_settings(each) for each in (spelt_out.get(name, b""), content))
        found += [
            f"{'/'.join([*name.parts[1:-1], key])} was {was.get(key, 'not set')}, "
            f"and is now {now.get(key, 'not set')}"
            for key in was | now
            if was.get(key) != now.get(key)
            and (not key.startswith("federation.") or key.endswith(".outside_federates"))
        ]
    return found


def _settings(toml: bytes) -> dict[str, str]:
    def leaves(value: Any, key: str) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict | list):
            for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
                yield from leaves(inner, f"{key}.{name}")
        else:
            yield key[1:], json.dumps(value, ensure_ascii=False, default=str)

    return dict(leaves(tomllib.loads(toml.decode()), ""))

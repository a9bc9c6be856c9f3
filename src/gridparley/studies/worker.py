"""A process that runs cases one after another: a line of JSON in, a line of JSON out."""

import _thread
import json
import math
import os
import queue
import signal
import sys
import threading
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

_GRACE_S = 3.0


def run_case(order: dict[str, Any]) -> None:
    from gridparley.errors import bad_input
    from gridparley.launch.federation import Mode, run_study
    from gridparley.prepare import prepare
    from gridparley.results.contents import run_files
    from gridparley.results.folder import bundle, create_results
    from gridparley.results.verdict import all_converged, verdict
    from gridparley.scenario.overrides import Overrides
    from gridparley.studies.cases import code_version
    from gridparley.studies.folder import RECORD, write_json
    from gridparley.studies.measures import measure, method_figures
    from gridparley.studies.run import Run

    study = prepare(order["inputs"], Overrides())
    code = code_version({str(path): content for path, content in bundle(study).items()})
    if code != order["code"]:
        message = f"the worker has version {code}, not {order['code']}. Install the same code."
        raise bad_input("", "", message)
    folder = create_results(study, Path(order["folder"]), overwrite=False)
    # What runs is, byte for byte, what the fingerprint was taken of.
    inputs = Path(order["inputs"])
    files = filter(Path.is_file, inputs.rglob("*"))
    run_files(folder).write({path.relative_to(inputs): path.read_bytes() for path in files})
    summary = run_study(study.scenario, folder, Mode(order["mode"]), report=False)
    found = measure(Run(folder))

    def known(figures: Any) -> dict[str, float | None]:
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}

    record = {
        "fingerprint": order["fingerprint"],
        "converged": all_converged(summary),
        "headline": verdict(summary)[0],
        "measures": known(found.totals | method_figures(summary)),
        "parties": {name: known(found.parties[name]) for name in ("bill", "surplus")},
        "omissions": found.omissions,
    }
    write_json(folder / RECORD, record)


def serve() -> None:
    orders: queue.Queue[bytes] = queue.Queue()
    asked, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    # What a case prints must not pass for a reply.
    os.dup2(2, 1)
    # On Windows, a library that is loaded looks at standard input, and waits while a thread reads
    # it. So the pipe is taken off it, and numpy is loaded before anything reads.
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    import_module("numpy")
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def listen() -> None:
        for line in asked:
            orders.put(line)
        # The pipe closes when the study ends or dies. The case gets a moment to close its files.
        _thread.interrupt_main()
        orders.put(b"")
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while line := orders.get():
        print(json.dumps(_attempt(json.loads(line))), file=replies, flush=True)


def _attempt(order: dict[str, Any]) -> str | None:
    """Returns why it failed."""
    from gridparley.errors import InputError, RunError

    try:
        run_case(order)
    except RunError as error:
        return error.cause + ("" if error.interval is None else f" (interval {error.interval})")
    except InputError as error:
        return str(error)
    except Exception as error:  # It may be a user's code, and the next case must still run.
        traceback.print_exc()
        return f"{type(error).__name__}: {error}"
    return None


if __name__ == "__main__":
    try:
        serve()
    finally:
        sys.stdout.flush()
        os._exit(0)

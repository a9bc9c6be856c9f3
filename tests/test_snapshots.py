"""Snapshots of objects, and the rows that a cut table has committed."""

import base64
import json
import random
import zlib
from collections import Counter, defaultdict, deque

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from own_mechanisms import Learner, Lesson

from gridparley.checkpoints.classes import CheckpointError
from gridparley.checkpoints.snapshot import Keeper
from gridparley.negotiation.loop import Status
from gridparley.results import writer


def restored(change, build=lambda thing: None):
    """Two objects built alike: one changed, and one that is only given the snapshot."""
    one, other = Learner([], None), Learner([], None)
    build(one), build(other)
    keeper = Keeper(one)
    change(one)
    Keeper(other).restore(keeper.save())
    return one, other


ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
KEYS = st.integers() | st.text() | st.tuples(st.text(), st.integers())
VALUES = st.recursive(
    ATOMS
    | st.complex_numbers()
    | st.sampled_from([Status.DIVERGED, range(2, 9), np.float32(0.1), np.str_("")]),
    lambda inner: st.one_of(
        st.lists(inner),
        st.tuples(inner, inner),
        st.dictionaries(KEYS, inner),
        st.builds(deque, st.lists(inner), st.just(3)),
        st.builds(Counter, st.text()),
        st.builds(Lesson, inner, inner),
    ),
    max_leaves=8,
)


@given(VALUES)
def test_values_come_back_with_their_types(value):
    _, other = restored(lambda thing: setattr(thing, "value", value))
    assert repr(other.value) == repr(value)


@given(st.data())
def test_arrays_keep_their_bytes_strides_and_views(data):
    kinds = st.sampled_from(["f8", "c16", "?", "i4", "U3"])
    whole = data.draw(npst.arrays(kinds, npst.array_shapes(min_side=0))).copy("F")
    part = whole[data.draw(npst.basic_indices(whole.shape))]
    _, other = restored(lambda thing: vars(thing).update(whole=whole, part=part))
    for before, after in ((whole, other.whole), (np.asarray(part), np.asarray(other.part))):
        assert (after.tobytes(), after.shape) == (before.tobytes(), before.shape)
        assert after.dtype == before.dtype
        assert not before.size or after.strides == before.strides
    assert np.shares_memory(other.whole, other.part) == np.shares_memory(whole, part)


def test_what_was_built_is_changed_in_place():
    def build(thing):
        thing.levels, thing.seen, thing.gone = np.zeros((2, 3)), defaultdict(list), 1
        row, seen = thing.levels[1], thing.seen
        thing.read = lambda: (row.tolist(), dict(seen))

    def change(thing):
        thing.levels += 2
        thing.seen[thing.stream].append(thing.seen)
        del thing.gone

    _, other = restored(change, build)
    row, seen = other.read()
    assert row == [2, 2, 2]
    assert seen[other.stream][0] is other.seen
    assert not hasattr(other, "gone")


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize(
    "stream",
    [np.random.default_rng, np.random.RandomState, random.Random],
    ids=lambda make: make.__name__,
)
def test_random_streams_go_on(stream, built):
    def build(thing):
        thing.stream = stream(5)

    def change(thing):
        if not built:
            build(thing)
        thing.stream.random()
        if stream is np.random.default_rng:
            thing.stream.spawn(2)

    one, other = restored(change, build)
    assert other.stream.random() == one.stream.random()
    if stream is np.random.default_rng:
        assert other.stream.spawn(1)[0].random() == one.stream.spawn(1)[0].random()


def test_a_pandas_table_comes_back():
    columns = {"kw": [1.5, np.nan], "name": ["a", None], "tap": pd.array([1, None], "Int64")}
    one, other = restored(lambda thing: setattr(thing, "log", pd.DataFrame(columns, [7, 3])))
    pd.testing.assert_frame_equal(other.log, one.log)


def test_what_cannot_be_saved_is_refused_by_name():
    with pytest.raises(CheckpointError, match="holds a function"):
        restored(lambda thing: setattr(thing, "rule", lambda: 0))
    with pytest.raises(CheckpointError, match=r"log, a bytearray, cannot be saved"):
        restored(
            lambda thing: thing.log.append(1), lambda thing: setattr(thing, "log", bytearray())
        )


@pytest.mark.parametrize(
    "values",
    [
        [["class", "subprocess:Popen"]],
        [["class", "this:s"]],
        [["class", "gridparley.launch.leader:Leader"]],
        [["class", "gridparley.scenario.files:Path"]],
        [["class", "gridparley.scenario.files:read_table"]],
        [["method", [1], "write_text"], ["path", "file"]],
        [["method", [1], "__init__"], ["built", None, "", "own_mechanisms.Learner"]],
        [["ndarray", [1]], ["tuple", "O", 1, None, 0, 8]],
        [["ndarray", [1]], ["tuple", "f8", 9, None, 0, 8]],
        [["eval", "1"]],
    ],
    ids=lambda values: str(values[0]),
)
def test_a_snapshot_makes_nothing_but_the_state_of_a_run(values, capsys):
    def snapshot(values):
        root = ["built", None, "", "own_mechanisms.Learner"]
        changes = [[[len(values)], "value", [0]]]
        document = {"code": keeper.code, "values": [*values, root], "changes": changes}
        return base64.b64encode(zlib.compress(json.dumps(document).encode())).decode()

    keeper = Keeper(thing := Learner([], None))
    keeper.restore(snapshot([["class", "own_mechanisms:Lesson"]]))
    with pytest.raises(CheckpointError):
        keeper.restore(snapshot(values))
    assert thing.value is Lesson
    assert not capsys.readouterr().out


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 40))), st.integers(0, 6), st.data())
def test_committed_rows_are_found_from_the_end(tmp_path_factory, rows, intervals, data):
    lines = [b"interval,x\n", *(b"%d,%s\n" % (at, b"x" * size) for at, size in sorted(rows))]
    text = b"".join(lines)[: data.draw(st.integers(0, sum(map(len, lines))))]
    (path := tmp_path_factory.getbasetemp() / "cut.csv").write_bytes(text)
    whole = lines[: text.count(b"\n")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "_BLOCK", 8)
        found = writer.committed_lines(path, intervals)
    assert found == whole[:1] + [line for line in whole[1:] if int(line[:1]) < intervals]

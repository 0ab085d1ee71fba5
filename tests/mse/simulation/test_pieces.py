"""A slow batch is stored in pieces, which change no result."""

from collections import deque

import pytest

import mse
from mse.results.location import Location
from mse.results.store import Store
from mse.simulation import pace
from mse.simulation.batches import Worker, fill, pending
from mse.simulation.job import Job
from mse.study.study import Study
from orchestration.time_limit import InProcess
from tests.helpers import CONSTANT, RAMP, assert_same_results, dataset, run, study

TABLE = study({"constant": CONSTANT, "ramp": RAMP}, replicates=4, years=3)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    run(TABLE, out := tmp_path_factory.mktemp("whole"))
    return dataset(out)


@pytest.fixture
def slow(tmp_path, monkeypatch):
    """A job and an empty store, in a world where every fit is slow."""
    monkeypatch.setattr(pace, "SECONDS", 1e-9)
    job = Job.prepare(Study.open(TABLE))
    return job, Store.prepare(job.study, Location(tmp_path))


def interrupted(job, store, turns):
    (batch,), worker = pending(store), Worker(job, store.location.url)
    return [worker.run(batch).left for _ in range(turns)]


def test_pieces_are_sized_by_the_time_that_the_last_took():
    own = pace.Pace(Study.open(TABLE).procedures)
    assert own.next_piece({"constant": 100, "ramp": 100}) == (["constant"], 100)
    assert own.next_piece({"ramp": 100}) == (["ramp"], 1)
    own.note("ramp", 2, pace.SECONDS / 4)
    assert own.next_piece({"ramp": 99}) == (["ramp"], 8)
    assert own.next_piece({"ramp": 5}) == (["ramp"], 5)
    own.note("ramp", 1, 10 * pace.SECONDS)
    assert own.next_piece({"ramp": 5}) == (["ramp"], 1)


def test_progress_is_told_of_each_piece(expected, slow, tmp_path):
    (job, store), told = slow, []
    assert (
        fill(job, store, pending(store), InProcess(limit=3600), lambda done, _: told.append(done))
        == []
    )
    assert told == [0, 4, 5, 6, 7, 8]
    assert_same_results(expected, dataset(tmp_path))


def test_a_resumed_run_keeps_the_pieces_that_are_stored(expected, slow, tmp_path):
    job, store = slow
    assert interrupted(job, store, 3) == [{"ramp": 4}, {"ramp": 3}, {"ramp": 2}]
    assert mse.status(tmp_path).done == {"base": {"constant": 4, "ramp": 2}}
    assert set(mse.compare(tmp_path).table.procedure) == {"constant"}
    assert interrupted(job, store, 2) == [{"ramp": 1}, {}]
    assert_same_results(expected, dataset(tmp_path))


def test_a_damaged_piece_is_done_again(expected, slow, tmp_path):
    job, store = slow
    interrupted(job, store, 3)
    (tmp_path / "results.zarr/catch/c.0.1.0.0.0").unlink()
    run(TABLE, tmp_path)
    assert_same_results(expected, dataset(tmp_path))


def test_a_late_duplicate_of_a_piece_changes_nothing(expected, slow, tmp_path):
    job, store = slow
    (batch,) = pending(store)
    run(TABLE, tmp_path)
    deque(Worker(job, store.location.url)._piece(batch, ["ramp"], slice(0, 1)))
    assert_same_results(expected, dataset(tmp_path))

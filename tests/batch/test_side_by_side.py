"""Several runs in one output folder."""

import csv
import errno
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from imgreal.batch.plan import make_plan
from imgreal.batch.run import Batch
from imgreal.engine.request import Request
from imgreal.io.disk import locks
from imgreal.io.disk.atomic import atomic_path, write_bytes
from tests.fixtures.engine import Centre


def rows():
    return list(csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines()))


def planned(*inputs, **options):
    request = Request(inputs, "out", report=False, **options)
    return Batch(Centre(0.0, 3, []), request, make_plan(request, "denoise3d"))


def test_runs_that_end_together_all_succeed_and_the_summary_lists_all(centre, stack):
    names = [f"raw/{number}.tif" for number in range(8)]
    for name in names:
        stack(name, first=13 if name == "raw/3.tif" else None)
    batches, together = [planned(name) for name in names], threading.Barrier(len(names))
    for batch in batches:
        list(batch.run(lambda _: None))

    def summarise(batch):
        together.wait()
        return batch.write_summaries().paths

    with ThreadPoolExecutor(len(names)) as pool:
        assert all(len(paths) == 2 for paths in pool.map(summarise, batches))
    assert {row["input"]: row["status"] == "failed" for row in rows()} == {name: "3" in name for name in names}
    stack("raw/3.tif")
    centre("raw/3.tif", "-o", "out")
    assert [row["status"] for row in rows()] == ["done"] + ["earlier"] * 7


def test_writers_of_one_file_take_turns(tmp_path):
    def count(_):
        with atomic_path(tmp_path / "count") as draft:
            draft.write_text(str(int((tmp_path / "count").read_text()) + 1))

    write_bytes(tmp_path / "count", b"0")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(count, range(60)))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("count", "60")]


def test_without_locks_no_draft_of_another_run_is_removed(tmp_path, monkeypatch):
    def unsupported(descriptor):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locks, "_lock", unsupported)
    with atomic_path(tmp_path / "a") as draft:
        draft.write_text("first")
        write_bytes(tmp_path / "a", b"second")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "first")]


def test_a_result_that_another_run_is_making_is_left_to_it(centre, stack):
    stack("raw/a.tif")
    stack("raw/b.tif")
    with atomic_path("out/a.tif") as draft:
        draft.write_text("theirs")
        assert "warning: raw/a.tif: another run is making" in centre("raw", "-o", "out", "--quiet").stderr
        assert len(centre.calls) == 1
        assert "another run is making" in centre("raw/a.tif", "-o", "out/a.tif", status=1).stderr
    assert Path("out/a.tif").read_text() == "theirs"


@pytest.mark.parametrize(
    ("level", "overwrite", "status"),
    [(0, False, "skipped"), (0, True, "skipped"), (1, False, "failed"), (1, True, "done")],
)
def test_a_result_that_appears_after_planning_is_respected(centre, stack, level, overwrite, status):
    stack("raw/a.tif")
    late = planned("raw", overwrite=overwrite)
    centre("raw", "-o", "out", "--level", level)
    assert [outcome.status for outcome in late.run(lambda _: None)] == [status]


def test_a_refused_rerun_keeps_the_good_rows(centre, stack):
    stack("raw/a.tif")
    centre("raw", "-o", "out")
    (before,) = rows()
    centre("raw", "-o", "out", "--level", 1, status=1)
    (after,) = rows()
    assert "other options" in after["error"]
    assert after | {"status": "done", "error": ""} == before


@pytest.mark.parametrize("damage", ["", "[1]", "{}", '{"output": 3}', "no timings"])
def test_a_damaged_ledger_entry_fails_no_batch(centre, stack, damage):
    stack("raw/a.tif")
    centre("raw", "-o", "out")
    (entry,) = Path("out/.imgreal").glob("*.json")
    entry.write_text(entry.read_text().replace('"timings"', '"x"') if damage == "no timings" else damage)
    assert "kept unchecked" in centre("raw", "-o", "out", "--level", 1).stderr
    assert ([row["output"] for row in rows()], centre.calls) == (["a.tif"], [])
    centre("raw", "-o", "out")  # the very call that made it
    assert [row["status"] for row in rows()] == ["done"]


def test_litter_in_a_zarr_result_changes_nothing(centre, stack):
    stack("raw/a.tif")
    centre("raw", "-o", "out", "--format", "ome.zarr")
    for name in (".DS_Store", "0/Thumbs.db", "._.zattrs"):
        Path("out/a.ome.zarr", name).write_text("litter")
    assert "1 skipped" in centre("raw", "-o", "out", "--format", "ome.zarr").stderr


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot catch SIGTERM")
def test_sigterm_while_chunks_are_written_leaves_none(centre, stack, listing, monkeypatch):
    import zarr.storage

    stack("in.tif", (40, 8, 10))
    write, signalled = zarr.storage.LocalStore.set, []

    async def terminating(store, key, *arguments):
        if key.startswith("0/1/") and not signalled:
            signalled.append(key)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        await write(store, key, *arguments)

    monkeypatch.setattr(zarr.storage.LocalStore, "set", terminating)
    previous = signal.signal(signal.SIGTERM, lambda *_: None)  # so that a missing handler fails only this test
    try:
        centre("in.tif", "-o", "out.ome.zarr", status=130)
    finally:
        signal.signal(signal.SIGTERM, previous)
    zarr.create_array({}, shape=(1,), dtype="u1")[0] = 1  # lets Zarr's own thread catch up
    assert listing() == ["in.tif"]

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile


def results(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.tif"))


def rows(folder="out"):
    with Path(folder, "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses():
    return [row["status"] for row in rows()]


def test_a_folder_is_taken_without_its_clutter(centre, stack):
    for name in ("a 10.tif", "a 2.TIF", "é [1].tiff", "sub/deep.tif", "._a 2.TIF"):
        stack(f"raw [1]/{name}")
    for name in ("Thumbs.db", ".DS_Store", "notes.txt"):
        Path("raw [1]", name).write_text("not an image")
    centre("raw [1]/a 10.tif", "-o", "raw [1]/own.tif")
    said = centre("raw [1]", "-o", "out").stderr
    assert [row["output"] for row in rows()] == ["a 2.tif", "a 10.tif", "é [1].tif"]
    assert "--recursive" in said
    assert "results of imgreal: 1" in said
    centre("raw [1]/a*", "-o", "pattern")
    assert results("pattern") == ["a 10.tif", "a 2.tif"]
    centre("raw [1]/é [1].tiff", "raw [1]/Thumbs.db", "raw [1]/own.report.png", "-o", "named")
    assert results("named") == ["é [1].tif"]


def test_recursion_mirrors_the_tree_and_keeps_out_of_the_results(centre, stack):
    for name in ("raw/x.tif", "raw/day 1/x.tif", "raw/day 2/late/x.tif"):
        stack(name)
    Path("raw/day 1/loop").symlink_to("..")
    for count in (3, 0):
        centre("raw", "-o", "raw/clean", "--recursive")
        assert (results("raw/clean"), len(centre.calls)) == (["day 1/x.tif", "day 2/late/x.tif", "x.tif"], count)
    centre("raw/day*/**/late/*.tif", "raw/day 1/x.tif", "-o", "out", "--recursive")
    assert {"day 2/late/x.tif", "x.tif"} <= set(results())


def test_folders_of_slices_are_a_batch_of_stacks(centre, stack):
    for name in ("a/1", "a/2", "more/b/1", "more/b/2"):
        stack(f"raw/{name}.tif", (8, 10), "YX")
    centre("raw", "-o", "out", "--stack", "--recursive")
    assert [(row["output"], row["shape"]) for row in rows()] == [("a.tif", "2 x 8 x 10"), ("more/b.tif", "2 x 8 x 10")]


@pytest.mark.parametrize("other", ["b/x.tif", "a/x.tiff", "b/X.tif"])
def test_a_shared_result_name_is_caught_before_any_work(centre, stack, other):
    stack("a/x.tif")
    stack(other)
    error = centre("a/x.tif", other, "-o", "out", status=2).stderr
    assert f"a/x.tif and {other}" in error
    assert not Path("out").exists()


def test_results_never_replace_inputs_or_a_foreign_index(centre, stack, listing):
    stack("raw/x.tif")
    assert "is an input" in centre("raw", "-o", "raw", "--overwrite", status=2).stderr
    Path("site").mkdir()
    Path("site/index.html").write_text("mine")
    centre("raw", "-o", "site", status=1)
    assert listing("site") == ["index.html"]


def test_bad_files_do_not_stop_the_rest(centre, stack):
    stack("raw/a.tif", first=13)
    Path("raw/b.tif").write_bytes(b"")
    stack("raw/c.tif")
    result = centre("raw", "gone.tif", "-o", "out", "--json", "--quiet", status=1)
    assert [line.split(": ")[1] for line in result.stderr.splitlines()] == ["raw/a.tif", "raw/b.tif", "gone.tif"]
    assert (results(), statuses()) == (["c.tif"], ["failed", "failed", "done", "failed"])
    report = json.loads(result.stdout)
    assert (report["done"], report["failed"]) == (1, 3)
    assert report["files"][2]["estimated_rmse"] == pytest.approx(float(rows()[2]["estimated_rmse"]), rel=1e-5)


def test_a_dry_run_writes_nothing(centre, stack, listing):
    stack("raw/a.tif")
    assert (
        "raw/a.tif: would write out/a.ome.tif" in centre("raw", "-o", "out", "--format", "ome.tif", "--dry-run").stderr
    )
    assert (listing(), centre.calls) == (["raw"], [])


@pytest.mark.parametrize("options", [(), ("--no-report",), ("--format", "ome.zarr")])
def test_a_second_run_skips_what_is_finished_even_after_a_copy(centre, stack, options):
    stack("raw/a.tif")
    centre("raw", "-o", "first", *options)
    shutil.copytree("first", "out", copy_function=shutil.copy)
    os.utime("raw/a.tif", (1, 1))
    stack("raw/b.tif")
    assert "1 done, 1 skipped" in centre("raw", "-o", "out", "--threads", 1, *options).stderr
    assert (len(centre.calls), statuses()) == (1, ["skipped", "done"])
    assert rows()[0]["estimated_rmse"] == rows("first")[0]["estimated_rmse"] != ""
    assert Path("out/index.html").read_text().count("data:image/jpeg") == 4


@pytest.mark.parametrize("change", ["options", "input", "result"])
def test_what_differs_is_neither_skipped_nor_replaced_unasked(centre, stack, change):
    stack("raw/a.tif")
    centre("raw", "-o", "out")
    options = ("--level", 1) if change == "options" else ()
    if change != "options":
        stack("raw/a.tif" if change == "input" else "out/a.tif")
    before = Path("out/a.tif").read_bytes()
    assert "--overwrite" in centre("raw", "-o", "out", *options, status=1).stderr
    assert Path("out/a.tif").read_bytes() == before
    centre("raw", "-o", "out", *options, "--overwrite")
    assert statuses() == ["done"]


def test_lost_results_and_reports_are_made_again_and_earlier_ones_stay_listed(centre, stack):
    for name in "abc":
        stack(f"raw/{name}.tif")
    centre("raw", "-o", "out")
    Path("out/a.tif").unlink()
    Path("out/b.report.png").unlink()
    centre("raw/a.tif", "raw/b.tif", "-o", "out")
    assert statuses() == ["done", "done", "earlier"]


def test_each_input_finds_its_reference_by_name(centre, stack):
    Path("truth").mkdir()
    for level, name in enumerate("ab"):
        data = stack(f"raw/{name}.tif")
        np.save(f"truth/{name}.npy", data - data.mean() + level + 1)
    centre("raw", "-o", "out", "--reference", "truth")
    assert [float(row["rmse"]) for row in rows()] == pytest.approx([1, 2], abs=1e-4)


def test_ctrl_c_leaves_only_finished_results(centre, stack, listing):
    stack("raw/a.tif")
    stack("raw/b.tif", first=14)
    centre("raw", "-o", "out", status=130)
    assert listing("out") == [
        ".imgreal",
        "a.report.json",
        "a.report.png",
        "a.tif",
        "index.html",
        "summary.csv",
    ]
    assert statuses() == ["done"]


@pytest.mark.parametrize("shape", [(3, 8, 10), (8, 64, 64)], ids=["in the picture", "in the result"])
def test_a_rerun_completes_after_a_full_disk(centre, stack, shape, listing):
    resource = pytest.importorskip("resource")
    stack("raw/a.tif", shape)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        error = centre("raw", "-o", "out", status=1).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in error
    assert listing("out") == [".imgreal", "index.html", "summary.csv"]
    centre("raw", "-o", "out")
    assert statuses() == ["done"]


def test_a_rerun_completes_after_a_kill_and_jobs_change_no_voxel(run, stack, tmp_path, listing):
    for number in range(6):
        stack(f"raw/{number}.tif", (8, 48, 48))
    call = ["denoise3d", str(tmp_path / "raw"), "--effort", "fast", "-o"]
    run(*call, tmp_path / "serial")
    out = tmp_path / "out"
    command = [sys.executable, "-m", "imgreal", *call, str(out), "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (any(out.glob("*.tif")) and any(out.glob(".*.tif.partial"))):
            time.sleep(0.005)
        process.kill()
        process.communicate(timeout=60)  # the pipe closes only when the workers have gone too
    assert process.returncode == -signal.SIGKILL
    report = json.loads(run(*call, out, "--json").stdout)
    assert report["skipped"] >= 1
    assert listing(out) == listing(tmp_path / "serial")
    for name in results(out):
        np.testing.assert_array_equal(tifffile.imread(out / name), tifffile.imread(tmp_path / "serial" / name))


@pytest.mark.parametrize(
    "change",
    ["version", "command", "--dtype=float64", "--axes=TCYX", "--channels=0", "--voxel-size=1,1", "--reference=b.tif"],
)
def test_all_that_decides_a_result_is_in_its_recipe(centre, stack, monkeypatch, change):
    for name in ("raw/a.tif", "b.tif"):
        stack(name, (3, 2, 8, 10), "ZCYX")
    centre("raw/a.tif", "-o", "out", "--no-report")
    if change == "version":
        monkeypatch.setattr("imgreal.batch.ledger.__version__", "99.0")
    if change == "command":
        monkeypatch.setattr("tests.fixtures.engine.Centre.command", "restore2d")
    options = [change] if change.startswith("--") else []
    assert "exists and was made" in centre("raw/a.tif", "-o", "out", "--no-report", *options, status=1).stderr

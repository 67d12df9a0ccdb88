import hashlib
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile

from imgreal.io import read
from imgreal.io.read import read_image


def test_each_field_gets_a_result_and_a_dry_run_shows_its_files(centre, stack):
    name = "plate/run_D08_T0001F00{}L01A01Z0{}C0{}.tif".format
    data = np.array([[[stack(name(f, z, c), (8, 10), "YX") for c in (1, 2)] for z in (1, 2, 3)] for f in (1, 2)])
    said = centre("plate", "--stack", "-o", "out", "--dry-run").stderr
    assert f"ZCYX 3×2×8×10 from 6 files, {name(2, 1, 1)[6:]} to {name(2, 3, 2)[6:]}" in said
    centre("plate", "--stack", "-o", "out", "--channels", 1, "--voxel-size", "2,0.3,0.3", "--no-report")
    result = read_image("out/plate_D08_F002.tif")
    np.testing.assert_allclose(result.data, data[1, :, 1] - data[1, :, 1].mean(), atol=1e-4)
    assert result.voxel_size == pytest.approx({"Z": 2, "Y": 0.3, "X": 0.3})
    for series in (0, 1):
        centre("plate/*C02.tif", "--stack", "-o", "array", "--series", series, "--no-report")
    assert sorted(path.name for path in Path("array").glob("*.tif")) == [f"plate_C02_D08_F00{f}.tif" for f in (1, 2)]


def test_the_step_folders_of_a_plate_are_no_stacks_of_their_own(centre, stack):
    for z in (1, 2, 3):
        stack(f"raw/day 1/TimePoint_1/ZStep_{z}/a_B02_w1.tif", (8, 10), "YX")
    (file,) = json.loads(centre("raw", "--stack", "-r", "-o", "out", "--dry-run", "--json").stdout)["files"]
    assert (Path(file["output"]), file["shape"]) == (Path("out/day 1.tif"), [3, 8, 10])


def test_a_file_is_opened_and_hashed_no_more_often_for_having_many_series(centre, rng, monkeypatch):
    with tifffile.TiffWriter("in.ome.tif", ome=True) as file:
        for number in range(6):
            file.write(rng.random((2, 8, 10 + number), np.float32), metadata={"axes": "ZYX"})
    opened, hashed, series, digest = Counter(), Counter(), read.stored_series, hashlib.file_digest
    monkeypatch.setattr(read, "stored_series", lambda path, *rest: opened.update([path.name]) or series(path, *rest))
    monkeypatch.setattr(hashlib, "file_digest", lambda f, kind: hashed.update([Path(f.name).name]) or digest(f, kind))
    centre("in.ome.tif", "-o", "out", "--no-report")
    assert (len(centre.calls), opened["in.ome.tif"], hashed["in.ome.tif"]) == (6, 2, 1)  # to plan, and to work


def test_images_that_cannot_be_read_are_named_and_fail_the_batch(centre, stack):
    stack("raw/a.tif")
    for name in ("a.ims", "b.nrrd", "notes.txt"):
        Path("raw", name).write_bytes(b"not for imgreal")
    said = centre("raw", "-o", "out", "--no-report", status=1).stderr
    assert [line.split(": ")[1] for line in said.splitlines() if "error" in line] == ["raw/a.ims", "raw/b.nrrd"]
    assert "1 done, 2 failed" in said


def test_a_plane_too_large_for_imagej_is_refused_while_planning(centre):
    zarr = pytest.importorskip("zarr")
    zarr.create_array("vast.zarr", shape=(33_000, 33_000), chunks=(1000, 1000), dtype="u1")
    assert ".ome.zarr" in centre("vast.zarr", "-o", "out.tif", "--dry-run", status=1).stderr
    centre("vast.zarr", "-o", "out.tif", "--dry-run", "--dtype", "same")


def test_the_contact_sheet_states_the_options_and_the_plane_and_puts_trouble_first(centre, stack):
    stack("raw/a.tif")
    np.save("raw/b.npy", np.full((3, 8, 10), 2000.0))
    stack("raw/c.tif", first=13)
    centre("raw", "-o", "out", "--level", 7, "--no-report", status=1)
    page = Path("out/index.html").read_text("utf-8")
    assert page.index("<h2>raw/c.tif") < page.index("<h2>raw/b.npy") < page.index("<h2>raw/a.tif")
    assert "Options: level 7.0, " in page
    assert "after, at Z 1<" in page

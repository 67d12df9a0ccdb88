import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from imgreal.io.read import read_image


def centred(data, axes):
    return data - data.mean(axis=axes, keepdims=True)


def test_channels_and_time_points_are_separate_parts(centre, stack):
    data = stack("in.tif", (2, 4, 3, 8, 10), "TZCYX")
    report = json.loads(centre("in.tif", "-o", "out.tif", "--json").stdout)
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("TZCYX", 0.5)
        result = file.asarray()
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, centred(data, (1, 3, 4)), atol=1e-4)
    assert report == json.loads(Path("out.report.json").read_text())
    assert (report["format_version"], report["axes"], report["shape"]) == (1, "TZCYX", [2, 4, 3, 8, 10])
    assert report["voxel_size"] == pytest.approx({"Z": 0.5, "Y": 0.1, "X": 0.1})
    assert [part["index"] for part in report["parts"]] == [{"T": t, "C": c} for t in range(2) for c in range(3)]
    assert report["estimated_rmse"] == pytest.approx(np.sqrt(np.mean(data.mean(axis=(1, 3, 4)) ** 2)))
    assert report["noise_sigma"] == pytest.approx(2)
    assert sum(context.pictured for _, context in centre.calls) == 3
    assert read_image("out.tif").command == "imgreal denoise3d in.tif -o out.tif --json"
    with Image.open("out.report.png") as picture:
        assert picture.width > 1000


def test_an_operation_on_planes_gets_each_plane(centre, stack):
    data = stack("in.tif")
    centre("in.tif", "-o", "out.tif", "--dimensions", 2)
    np.testing.assert_allclose(tifffile.imread("out.tif"), centred(data, (1, 2)), atol=1e-4)
    assert centre.calls[0][1].voxel_size == pytest.approx({"Y": 0.1, "X": 0.1})


def test_time_is_joined_only_on_request(centre, stack):
    stack("in.tif", axes="TYX")
    centre("in.tif", "-o", "apart.tif")
    assert [shape for shape, _ in centre.calls] == [(8, 10)] * 3
    centre("in.tif", "-o", "joined.tif", "--axes", "ZYX")
    assert [shape for shape, _ in centre.calls] == [(3, 8, 10)]


def test_notes_of_the_reader_reach_the_summary(centre, rng):
    np.save("in.npy", rng.random((5, 8, 10)))
    assert "taken as Z" in centre("in.npy", "-o", "out.tif").stderr


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.ome.zarr", "out.npy"])
def test_true_errors_agree_with_scikit_image_in_every_format(centre, stack, name):
    data, clean = stack("in.tif", (8, 2, 9, 10), "ZCYX"), stack("clean.tif", (8, 2, 9, 10), "ZCYX").astype(float)
    report = json.loads(centre("in.tif", "-o", name, "--level", 100, "--reference", "clean.tif", "--json").stdout)
    result, span = centred(data, (0, 2, 3)) + 100, np.ptp(clean)
    assert report["rmse"] == pytest.approx(np.sqrt(np.mean((result - clean) ** 2)))
    assert report["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, result, data_range=span))
    assert report["ssim"] == pytest.approx(structural_similarity(clean, result, data_range=span, channel_axis=1))


def test_an_array_keeps_its_own_order_of_axes(centre, rng):
    data = rng.random((8, 10, 3))
    np.save("in.npy", data)
    centre("in.npy", "-o", "out.npy", "--axes", "YXC")
    np.testing.assert_allclose(np.load("out.npy"), centred(data, (0, 1)), atol=1e-6)


def test_another_type_is_rounded_clipped_and_counted(centre, stack):
    expected = np.rint(centred(stack("in.tif"), None))
    result = centre("in.tif", "-o", "out.tif", "--dtype", "same", "--json", "--quiet")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.clip(0).astype(np.uint16), strict=True)
    assert json.loads(result.stdout)["clipped_voxels"] == np.count_nonzero(expected < 0) > 0
    assert "clipped" in result.stderr


def test_figures_that_nobody_sees_are_not_asked_for(centre, stack, listing):
    stack("in.tif")
    assert centre("in.tif", "-o", "a.tif", "--quiet", "--no-report").output == ""
    assert not centre.calls[0][1].assess
    assert listing() == ["a.tif", "in.tif"]
    centre("in.tif", "-o", "b.tif", "--quiet", "--no-report", "--json")
    assert centre.calls[0][1].assess


def test_alike_warnings_are_given_once(centre, rng):
    np.save("in.npy", 2000 + 50 * rng.random((5, 8, 10)))
    (line,) = centre("in.npy", "-o", "out.tif", "--dimensions", 2, "--quiet").stderr.splitlines()
    assert "Z 0 and 4 more" in line


def test_a_result_is_replaced_only_on_request_and_an_input_never(centre, stack):
    data = stack("in.tif")
    stack("clean.tif")
    centre("in.tif", "-o", "out.tif")
    assert "--overwrite" in centre("in.tif", "-o", "out.tif", "--level", 5, status=1).stderr
    assert tifffile.imread("out.tif").mean() == pytest.approx(0, abs=1e-4)
    centre("in.tif", "-o", "out.tif", "--level", 5, "--overwrite", "--no-report")
    assert tifffile.imread("out.tif").mean() == pytest.approx(5, abs=1e-4)
    assert not list(Path().glob("*.report.*")), "they describe the old result"
    Path("link.tif").hardlink_to("in.tif")
    for target in ("in.tif", "link.tif", "clean.tif"):
        centre("in.tif", "-o", target, "--reference", "clean.tif", "--overwrite", status=2)
    np.testing.assert_array_equal(tifffile.imread("in.tif"), data)


@pytest.mark.parametrize("memory", ["1GB", "1MB"])
def test_infinite_voxels_are_refused_before_any_work(centre, memory, listing):
    data = np.ones((2, 3, 64, 64), np.float32)
    data[-1, -1, -1, -1] = -np.inf
    np.save("in.npy", data)
    (line,) = centre("in.npy", "-o", "out.tif", "--memory", memory, status=1).stderr.splitlines()
    assert line.startswith("error: in.npy: 1 voxel(s) are infinite, the first at T 1, Z 2, Y 63, X 63")
    assert (listing(), centre.calls) == (["in.npy"], [])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing.tif"], 1, "missing.tif: no such file"),
        (["none*.tif"], 1, "none*.tif: no file"),
        (["vast.npy"], 1, "vast.npy: some voxels are beyond"),
        (["unlucky.tif"], 1, "unlucky.tif: unlucky"),
        (["in.tif", "--reference", "unlucky.tif"], 1, "unlucky.tif: the reference has the shape"),
        (["in.tif", "--series", 3], 2, "no series 3"),
        (["in.tif", "--stack"], 2, "give the folder"),
        (["*.tif", "--stack"], 2, "--pattern"),
        (["in.tif", "unlucky.tif"], 2, "need a folder"),
        (["in.tif", "--format", "ome.tif"], 2, "--format"),
        (["in.tif", "--jobs", 2, "--scheduler", "tcp://127.0.0.1:1"], 2, "exclude each other"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(centre, stack, arguments, status, words, listing):
    stack("in.tif")
    stack("unlucky.tif", (3, 8, 9), first=13)
    np.save("vast.npy", np.full((4, 4), -1e300))
    (line,) = centre(*arguments, "-o", "out.tif", status=status).stderr.splitlines()
    assert words in line
    assert listing() == ["in.tif", "unlucky.tif", "vast.npy"]


def test_every_series_gets_a_result_unless_one_is_chosen(centre, rng):
    scenes = [rng.random((3, 8, width), np.float32) for width in (10, 12)]
    with tifffile.TiffWriter("in.ome.tif", ome=True) as file:
        for scene in scenes:
            file.write(scene, photometric="minisblack", metadata={"axes": "ZYX"})
    assert "2 series" in centre("in.ome.tif", "-o", "all.ome.tif").stderr
    centre("in.ome.tif", "-o", "one.tif", "--series", 1)
    for name, scene in (("all_s0.ome.tif", 0), ("all_s1.ome.tif", 1), ("one.tif", 1)):
        np.testing.assert_allclose(tifffile.imread(name), centred(scenes[scene], None), atol=1e-6)


def test_a_folder_of_slices_is_one_stack_on_request(centre, stack):
    slices = [stack(f"slices/z{number}.tif", (8, 10), "YX") for number in (1, 2, 10)]
    assert "--stack" in centre("slices", "-o", "out.tif", status=2).stderr
    centre("slices", "-o", "out.tif", "--stack")
    np.testing.assert_allclose(tifffile.imread("out.tif"), centred(np.stack(slices), None), atol=1e-4)


def test_an_image_in_several_files_is_done_once(centre, real_data):
    centre(real_data / "formats" / "ome_multifile_companion", "-o", "out", "--no-report")
    assert [shape[0] for shape, _ in centre.calls] == [5]

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import SimpleNamespace
from xml.etree.ElementTree import fromstring

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageSequence
import pytest
import tifffile

from imgreal.errors import ImgrealError, ParameterError
from imgreal.io.colours import ramp
from imgreal.io.image import Image
from imgreal.io.lazy import LazyArray
from imgreal.io.opening import recorded_command
from imgreal.io.read import open_image, read_image
from imgreal.io.write import check_image_fits, check_image_output, create_image, write_image

ENDINGS = [".tif", ".ome.tif", ".ome.zarr", ".npy"]
COMMAND = "imgreal denoise3d 'µ <&> \"a=b\".tif' -o out"
VOXEL = {"Z": 0.3, "Y": 0.125, "X": 0.0647}


@pytest.fixture
def image(rng):
    data = rng.normal(size=(2, 3, 4, 9, 10)).astype(np.float32)
    luts = (ramp((255, 0, 255)), ramp((0, 255, 0)), ramp((0, 0, 255)))
    return Image(data, "TCZYX", VOXEL, 2.5, ("DAPI", "α <&> tubulin", "=1+1"), luts)


def pillow_pages(path):
    """The pages and the first page's tags, by a reader that shares no code with tifffile."""
    with PIL.Image.open(path) as file:
        tags = dict(file.tag_v2)
        return np.stack([np.asarray(page) for page in PIL.ImageSequence.Iterator(file)]), tags


def test_imagej_tiff_by_an_independent_reader(tmp_path, image):
    write_image(tmp_path / "out.tif", image, command=COMMAND)
    pages, tags = pillow_pages(tmp_path / "out.tif")
    np.testing.assert_array_equal(pages, image.data.swapaxes(1, 2).reshape(-1, 9, 10))
    fields = dict(line.split("=") for line in tags[270].split())
    expected = {"frames": "2", "slices": "4", "channels": "3", "unit": "um", "spacing": "0.3", "finterval": "2.5"}
    assert fields.items() >= expected.items()
    assert (1 / tags[282], 1 / tags[283]) == pytest.approx((0.0647, 0.125))
    assert float(fields["max"]) == pytest.approx(image.data[:, 0].max())
    ranges = np.array([(image.data[:, channel].min(), image.data[:, channel].max()) for channel in range(3)], ">f8")
    for part in (COMMAND.encode("utf-16-be"), "α <&>".encode("utf-16-be"), image.luts[1].tobytes(), ranges.tobytes()):
        assert part in tags[50839]


def test_ome_tiff_by_an_independent_reader(tmp_path, image):
    write_image(tmp_path / "out.OME.TIFF", image, command=COMMAND)
    pages, tags = pillow_pages(tmp_path / "out.OME.TIFF")
    np.testing.assert_array_equal(pages, image.data.reshape(-1, 9, 10))
    assert "&#" not in tags[270]
    root = fromstring(tags[270].encode("latin-1"))
    pixels = root.find(".//{*}Pixels")
    expected = {"DimensionOrder": "XYZCT", "SizeZ": "4", "SizeC": "3", "SizeT": "2", "Type": "float"}
    expected |= {"PhysicalSizeX": "0.0647", "PhysicalSizeZ": "0.3", "PhysicalSizeZUnit": "µm", "TimeIncrement": "2.5"}
    assert pixels.attrib.items() >= expected.items()
    channels = [(each.get("Name"), each.get("Color")) for each in pixels.iterfind("{*}Channel")]
    assert channels == list(zip(image.channel_names, ("-16711681", "16711935", "65535"), strict=True))
    assert root.findtext(".//{*}Description") == COMMAND


def test_ome_zarr_by_an_independent_reader(tmp_path, image):
    store = tmp_path / "out.ome.zarr"
    write_image(store, image.transposed("ZTCYX"), command=COMMAND)
    attributes, array = (json.loads((store / name).read_bytes()) for name in (".zattrs", "0/.zarray"))
    (pyramid,) = attributes["multiscales"]
    units = ["second", None, "micrometer", "micrometer", "micrometer"]
    assert [(axis["name"], axis.get("unit")) for axis in pyramid["axes"]] == list(zip("tczyx", units, strict=True))
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [2.5, 1, 0.3, 0.125, 0.0647]
    first = attributes["omero"]["channels"][0]
    assert (first["label"], first["color"], first["window"]["end"]) == ("DAPI", "FF00FF", image.data[:, 0].max())
    plane = np.frombuffer(imagecodecs.blosc_decode((store / "0/1/2/3/0/0").read_bytes()), array["dtype"])
    np.testing.assert_array_equal(plane, image.data[1, 2, 3].ravel())


@pytest.mark.parametrize("ending", ENDINGS[:3])
def test_metadata_carries_over(tmp_path, image, ending):
    write_image(tmp_path / f"out{ending}", image, command=COMMAND)
    back = read_image(tmp_path / f"out{ending}")
    assert back.voxel_size == pytest.approx(VOXEL)
    assert (back.frame_interval, back.channel_names, back.notes) == (2.5, image.channel_names, ())
    np.testing.assert_array_equal(back.luts, image.luts)
    assert recorded_command(tmp_path / f"out{ending}") == COMMAND


@pytest.mark.parametrize("ending", ENDINGS[:3])
@pytest.mark.parametrize("known", ["", "Z", "YX", "ZX", "Y"])
def test_no_voxel_size_is_invented(tmp_path, ending, known):
    voxel = {axis: VOXEL[axis] for axis in known}
    write_image(tmp_path / f"out{ending}", Image(np.zeros((2, 4, 5), np.float32), voxel_size=voxel))
    assert read_image(tmp_path / f"out{ending}").voxel_size == pytest.approx(voxel)


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_any_lut_carries_over_in_tiff(tmp_path, rng, ending):
    lut = rng.integers(0, 256, (3, 256), dtype=np.uint8)
    write_image(tmp_path / f"out{ending}", Image(np.zeros((2, 4, 5), np.float32), luts=(lut,)))
    np.testing.assert_array_equal(read_image(tmp_path / f"out{ending}").luts, [lut])


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"])
def test_every_type_comes_back_exactly(tmp_path, rng, ending, dtype):
    data = (rng.normal(size=(3, 5, 4)) * 1e6).astype(int).astype(dtype)
    write_image(tmp_path / f"out{ending}", data)
    np.testing.assert_array_equal(read_image(tmp_path / f"out{ending}").data, data, strict=True)


@pytest.mark.parametrize("ending", ENDINGS[:2])
@pytest.mark.parametrize("shape", [(3, 9, 10), (4, 9, 10), (5, 9, 3), (5, 1, 9), (5, 9, 1), (1, 1)])
def test_no_stack_is_taken_for_rgb(tmp_path, rng, ending, shape):
    data = rng.integers(0, 256, shape, dtype=np.uint8)
    write_image(tmp_path / f"out{ending}", data)
    np.testing.assert_array_equal(pillow_pages(tmp_path / f"out{ending}")[0], data.reshape(-1, *shape[-2:]))
    back = read_image(tmp_path / f"out{ending}")
    assert (back.axes, back.rgb) == ("ZYX"[-len(shape) :], False)
    np.testing.assert_array_equal(back.data, data)


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_colour_stays_colour(tmp_path, rng, ending):
    pixels = rng.integers(0, 256, (2, 9, 10, 3), dtype=np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", pixels, photometric="rgb")
    with open_image(tmp_path / "in.tif") as image:
        write_image(tmp_path / f"bytes{ending}", image)
        write_image(tmp_path / f"floats{ending}", image.with_data(image.data[...] / np.float32(2)))
    np.testing.assert_array_equal(pillow_pages(tmp_path / f"bytes{ending}")[0], pixels)
    floats = read_image(tmp_path / f"floats{ending}")
    assert (floats.axes, [lut[:, 255].tolist() for lut in floats.luts]) == ("ZCYX", (255 * np.eye(3)).tolist())


@pytest.mark.parametrize("ending", ENDINGS)
def test_tiles_in_any_order_from_several_threads(tmp_path, image, rng, ending):
    cuts = [range(2), range(3), (slice(1), slice(1, 4)), (slice(None),), (slice(7), slice(7, None))]
    keys = list(product(*cuts))
    rng.shuffle(keys)
    path = tmp_path / f"out{ending}"
    with create_image(path, like=image) as writer, ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda key: writer.__setitem__(key, image.data[key]), keys))
        assert not path.exists()
    back = read_image(path, axes=image.axes if ending == ".npy" else None)
    np.testing.assert_array_equal(back.transposed(image.axes).data, image.data)


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_interrupted_or_unwanted_write_changes_nothing(tmp_path, image, ending):
    path = tmp_path / f"out{ending}"
    write_image(path, np.ones((4, 5), np.uint8))
    with pytest.raises(ImgrealError, match="--overwrite"):
        write_image(path, image)
    with pytest.raises(KeyboardInterrupt), create_image(path, like=image, overwrite=True) as writer:
        writer[0] = image.data[0]
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert read_image(path).data.tolist() == np.ones((4, 5)).tolist()


def test_refusals_come_before_the_work(tmp_path, image, monkeypatch):
    with pytest.raises(ParameterError, match=r"\.ome\.tif"):
        check_image_output(tmp_path / "out.jpg")
    with pytest.raises(ImgrealError, match=r"out\.ome\.tif: OME-TIFF cannot hold int64"):
        write_image(tmp_path / "out.ome.tif", np.zeros((4, 5), np.int64))
    with pytest.raises(TypeError), create_image(tmp_path / "out.tif", like=image, dtype="uint8") as writer:
        writer[...] = image.data
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ImgrealError, match=r"imgreal\[formats\]"):
        check_image_output(tmp_path / "out.ome.zarr")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=1000))
    with pytest.raises(ImgrealError, match="the disk has 1 kB free"):
        write_image(tmp_path / "out.tif", image)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("ending", "directories"), [(".tif", 1), (".ome.tif", 1100)])
def test_a_result_over_4_gb(tmp_path, rng, ending, directories):
    if sys.platform != "linux" or shutil.disk_usage(tmp_path).free < 5e9:
        pytest.skip("needs sparse files and 5 GB of free disk")
    path, last = tmp_path / f"out{ending}", rng.normal(size=(1024, 1024)).astype(np.float32)
    with create_image(path, like=Image(LazyArray.blank((1100, 1024, 1024), np.float32), voxel_size=VOXEL)) as writer:
        writer[-1] = last
    with tifffile.TiffFile(path) as tiff:
        assert (len(tiff.pages), tiff.is_bigtiff, tiff.is_imagej) == (directories, directories > 1, directories == 1)
    mapped = tifffile.memmap(path, mode="r")
    assert mapped.shape == (1100, 1024, 1024)
    np.testing.assert_array_equal(mapped[-1], last)
    with open_image(path) as back:
        assert (back.shape, back.voxel_size) == (mapped.shape, pytest.approx(VOXEL))
        np.testing.assert_array_equal(back.data[-1, 1000:], last[1000:])
    path.unlink()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of resident memory from /proc")
def test_streaming_a_plain_tiff_is_lean_in_memory_and_in_imports(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", shape=(64, 1024, 1024), dtype=np.uint16)
    script = """
import pathlib, re, sys, tifffile
from imgreal.io.read import open_image
from imgreal.io.write import create_image
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
before = peak()
with open_image("in.tif") as image, create_image("out.tif", like=image, dtype="uint16") as writer:
    for y in range(0, 1024, 64):
        writer[:, y : y + 64] = image.data[:, y : y + 64]
print(peak() - before, *{"scipy", "zarr", "PIL", "matplotlib", "psutil"} & set(sys.modules))
"""
    growth, *heavy = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert int(growth) < 40_000  # kB, for an image of 134 MB
    assert not heavy
    (tmp_path / "out.tif").unlink()


@pytest.mark.parametrize(("name", "start"), [("Grün", b"II"), ("緑", b"MM")])
def test_letters_beyond_latin_1_make_an_imagej_tiff_big_endian(tmp_path, rng, name, start):
    image = Image(rng.normal(size=(2, 4, 5)).astype(np.float32), channel_names=(name,), intensity_unit="µM")
    write_image(tmp_path / "out.tif", image)
    assert (tmp_path / "out.tif").read_bytes().startswith(start)
    np.testing.assert_array_equal(pillow_pages(tmp_path / "out.tif")[0], image.data)
    back = read_image(tmp_path / "out.tif")
    assert (back.channel_names, back.intensity_unit) == ((name,), "µM")


@pytest.mark.parametrize("ending", ENDINGS[:2])
def test_an_unknown_pixel_size_has_no_resolution_tag(tmp_path, ending):
    write_image(tmp_path / f"out{ending}", Image(np.ones((2, 4, 5), np.float32), voxel_size={"Z": 0.3}))
    pages, tags = pillow_pages(tmp_path / f"out{ending}")
    assert (pages.shape, {282, 283} & set(tags)) == ((2, 4, 5), set())


def test_imagejs_origin_is_the_index_of_the_voxel_at_zero(tmp_path):
    write_image(tmp_path / "out.tif", Image(np.ones((4, 5), np.uint8), voxel_size={"Y": 2, "X": 2}, origin={"X": 9}))
    assert "xorigin=-4.5" in pillow_pages(tmp_path / "out.tif")[1][270].split()


def test_a_plane_over_4_gb_is_refused_for_imagej_tiff_only(tmp_path):
    huge = Image(LazyArray.blank((33000, 33000), np.uint8))
    with pytest.raises(ImgrealError, match=r"one plane takes 4\.\d+ GB.*\.ome\.zarr"):
        check_image_fits(tmp_path / "out.tif", huge, np.float32)
    check_image_fits(tmp_path / "out.tif", huge, np.uint16)
    if sys.platform == "linux" and shutil.disk_usage(tmp_path).free > 5e9:  # a sparse file
        with create_image(tmp_path / "out.ome.tif", like=huge) as writer:
            writer[-1] = 7
        with open_image(tmp_path / "out.ome.tif") as back:
            assert back.data[-2:, -1].tolist() == [0, 7]
        (tmp_path / "out.ome.tif").unlink()

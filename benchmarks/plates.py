"""Time must grow with a plate's fields, and no faster: 960 fields beside 96, to plan, to process and to skip."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from click.testing import CliRunner
from measure import call_seconds

import imgreal
from imgreal.cli.main import main as command

STACK = np.random.default_rng(0).poisson(200, (3, 16, 16)).astype(np.uint16)


def ome_tiff(folder: Path, fields: int) -> list[object]:
    with tifffile.TiffWriter(folder / "plate.ome.tif", ome=True) as file:
        for _ in range(fields):
            file.write(STACK, photometric="minisblack", metadata={"axes": "ZYX"})
    return [folder / "plate.ome.tif"]


def ome_zarr(folder: Path, fields: int) -> list[object]:
    import zarr

    plate = zarr.open_group(folder / "plate.ome.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": f"A/{well}"} for well in range(fields)]}
    row = plate.create_group("A")
    for well in range(fields):
        row.create_group(str(well)).attrs["well"] = {"images": [{"path": "0"}]}
        imgreal.write_image(folder / "field.ome.zarr", STACK)
        (folder / "field.ome.zarr").rename(folder / f"plate.ome.zarr/A/{well}/0")
    return [folder / "plate.ome.zarr", "--format", "tif"]


def planes(folder: Path, fields: int) -> list[object]:
    (folder / "plate").mkdir()
    for field in range(fields):
        for z, plane in enumerate(STACK):
            tifffile.imwrite(folder / f"plate/a_B02_T0001F{field:03}L01A01Z{z:02}C01.tif", plane)
    return [folder / "plate", "--stack"]


def seconds(folder: Path, plate: list[object]) -> np.ndarray:
    """In this process and with a trivial filter, so that neither start-up nor the method hides the growth."""
    imgreal.save_model(folder / "copy.npz", imgreal.FIR(np.ones((1, 1))))
    words = ["filter", "apply", folder / "copy.npz", *plate, "-o", folder / "out", "--no-report", "--quiet"]

    def call(*more: str) -> None:
        result = CliRunner().invoke(command, [*map(str, words), *more])
        if result.exit_code:
            sys.exit(result.output)

    return np.array([call_seconds(lambda: call("--dry-run"), 2), call_seconds(call, 1), call_seconds(call, 1)])


def main(few: int = 96) -> None:
    print(f"time of {10 * few} fields / time of {few}\n{'plate':12}{'--dry-run':>10}{'run':>8}{'rerun':>8}")
    for make in (ome_tiff, ome_zarr, planes):
        times = []
        for fields in (2, few, 10 * few):  # the first loads the libraries
            with tempfile.TemporaryDirectory() as folder:
                times.append(seconds(Path(folder), make(Path(folder), fields)))
        print("{:12}{:10.1f}{:8.1f}{:8.1f}".format(make.__name__, *times[2] / times[1]), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Reading and writing beside tifffile: a whole small job, and a 64 × 2048 × 2048 stack streamed in bands."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from measure import process_cost

PEER = """
import sys, tifffile
data = tifffile.imread(sys.argv[1], maxworkers=1).astype("float32")
tifffile.imwrite(sys.argv[2], data, imagej=True, metadata={"axes": "ZYX"})
"""
WHOLE = """
import sys
from imgreal.io.read import read_image
from imgreal.io.write import write_image
image = read_image(sys.argv[1])
write_image(sys.argv[2], image.with_data(image.data.astype("float32")), overwrite=True)
"""
BANDS = """
import sys
from imgreal.io.read import open_image
from imgreal.io.write import create_image
with open_image(sys.argv[1]) as image, create_image(sys.argv[2], like=image, overwrite=True) as writer:
    for y in range(0, image.shape[1], 128):
        writer[:, y : y + 128] = image.data[:, y : y + 128]
"""
CASES = (  # shape, compression, our script, our result, repeats
    ((60, 256, 256), None, WHOLE, "out.tif", 7),
    ((60, 256, 256), "zlib", WHOLE, "out.tif", 7),
    ((64, 2048, 2048), None, BANDS, "out.tif", 1),
    ((64, 2048, 2048), "zstd", BANDS, "out.ome.tif", 1),
)


def main() -> None:
    print(f"{'input':32}{'time / tifffile':>16}{'peak MB':>10}{'tifffile MB':>13}")
    for shape, compression, script, name, repeats in CASES:
        with tempfile.TemporaryDirectory() as folder:
            source, result = Path(folder, "in.tif"), Path(folder, name)
            plane = np.random.default_rng(0).poisson(200, shape[1:]).astype(np.uint16)
            planes = (plane for _ in range(shape[0]))
            tifffile.imwrite(source, planes, shape=shape, dtype=plane.dtype, compression=compression)
            peer = process_cost(sys.executable, "-c", PEER, source, result.with_name("peer.tif"), repeats=repeats)
            result.with_name("peer.tif").unlink()
            ours = process_cost(sys.executable, "-c", script, source, result, repeats=repeats)
        label = f"{'×'.join(map(str, shape))} {compression or 'uncompressed'}"
        print(
            f"{label:32}{ours.seconds / peer.seconds:16.2f}{ours.peak_bytes / 1e6:10.0f}{peer.peak_bytes / 1e6:13.0f}"
        )


if __name__ == "__main__":
    main()

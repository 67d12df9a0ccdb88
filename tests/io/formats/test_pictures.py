import struct
import zlib

import numpy as np
import PIL.Image

from imgreal.io.read import read_image


def test_four_bits_are_not_stretched(tmp_path):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    chunks = [b"IHDR" + struct.pack(">IIB4x", 2, 2, 4), b"IDAT" + zlib.compress(b"\0\x01\0\x7f"), b"IEND"]
    (tmp_path / "in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks)))
    assert read_image(tmp_path / "in.png").data.tolist() == [[0, 1], [7, 15]]


def test_a_transparent_colour_is_no_fourth_channel(tmp_path, rng):
    pixels = rng.integers(0, 256, (5, 6, 3), dtype=np.uint8)
    PIL.Image.fromarray(pixels).save(tmp_path / "in.png", transparency=(0, 0, 0))
    np.testing.assert_array_equal(read_image(tmp_path / "in.png").data, pixels.transpose(2, 0, 1))

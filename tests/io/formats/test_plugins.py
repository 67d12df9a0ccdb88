import sys

import numpy as np
import PIL.Image
import pytest

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image


def test_a_real_plugin_reads_what_imgreal_does_not(tmp_path, rng):
    frames = rng.integers(0, 256, (3, 6, 7, 3), dtype=np.uint8)
    first, *others = map(PIL.Image.fromarray, frames)
    first.save(tmp_path / "in.gif", save_all=True, append_images=others)
    image = read_image(tmp_path / "in.gif")
    assert (image.axes, image.voxel_size, image.channel_names) == ("TCYX", {}, ())
    np.testing.assert_array_equal(image.data[1:, :, 2:5], frames[1:, 2:5].transpose(0, 3, 1, 2))
    assert "bioio-imageio" in image.notes[0]


@pytest.mark.parametrize("installed", [True, False])
def test_the_plugin_to_install_is_named(tmp_path, monkeypatch, installed):
    if not installed:
        monkeypatch.setitem(sys.modules, "bioio", None)
    for name, words in [("in.ims", "pip install bioio bioio-bioformats"), ("in.xyz", "not an image")]:
        (tmp_path / name).write_bytes(b"something")
        with pytest.raises(ImgrealError, match=words):
            read_image(tmp_path / name)

import numpy as np
import pytest

from imgreal.errors import ParameterError
from imgreal.io.image import Image
from imgreal.io.read import read_image
from imgreal.io.write import write_image
from imgreal.optics.description import Optics

NAMES = ("DAPI", "488", "TL")


@pytest.fixture
def data(tmp_path, rng):
    data = rng.integers(0, 999, (2, 3, 4, 5), np.uint16)
    optics = tuple(Optics(emission_nm=400.0 + number) for number in range(3))
    write_image(tmp_path / "in.ome.tif", Image(data, "ZCYX", channel_names=NAMES, optics=optics))
    return data


@pytest.mark.parametrize(
    ("choice", "numbers"), [("2,0", [0, 2]), ("1-2", [1, 2]), ("not:tl", [0, 1]), ("488", [1]), ("0-2", [0, 1, 2])]
)
def test_channels_keep_their_names_and_optics(tmp_path, data, choice, numbers):
    image = read_image(tmp_path / "in.ome.tif", channels=choice)
    np.testing.assert_array_equal(image.data, data[:, numbers].squeeze(), strict=True)
    assert image.channel_names == tuple(NAMES[number] for number in numbers)
    assert [each.emission_nm - 400 for each in image.optics] == numbers


@pytest.mark.parametrize("choice", ["3", "GFP", "not:0-2", "2-1", "0,"])
def test_a_choice_that_cannot_be_met_is_refused(tmp_path, data, choice):
    with pytest.raises(ParameterError, match="--channels"):
        read_image(tmp_path / "in.ome.tif", channels=choice)

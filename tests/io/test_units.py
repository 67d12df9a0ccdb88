import pytest

from imgreal.io.units import microns, seconds, seconds_per


@pytest.mark.parametrize(
    "unit",
    ["um", "µm", "μm", "\\u00B5m", "\\\\u03bcm", "micron", "Microns", "micrometer", "micrometres", "Âµm", " UM "],
)
def test_every_spelling_of_the_micrometre(unit):
    assert microns("0.25", unit) == 0.25


def test_other_units_are_converted():
    assert [microns(*pair) for pair in [(250, "nm"), (2.5e-7, "m"), (2500, "Å"), (-0.00025, "mm")]] == [0.25] * 4
    assert [seconds(*pair) for pair in [(90, "sec"), (1.5, "min"), (90000, "ms"), (0.025, "hours")]] == [90] * 4


@pytest.mark.parametrize(
    "pair", [(1, "pixel"), (1, ""), (1, None), (0, "um"), (1e-13, "um"), ("nan", "um"), (None, "um")]
)
def test_what_is_no_length_is_unknown(pair):
    assert microns(*pair) is None


def test_the_seconds_in_a_unit_of_time():
    assert [seconds_per(unit) for unit in ("ms", "Sec", "minutes", "h", "m", "", "°C")] == [1e-3, 1, 60, 3600] + [
        None
    ] * 3

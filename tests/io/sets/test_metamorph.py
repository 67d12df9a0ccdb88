import pytest

from imgreal.errors import ImgrealError
from imgreal.io.read import read_image
from tests.fixtures.files import list_series

DESCRIPTION = """"NDInfoFile", Version 2.0
"DoTimelapse", TRUE
"NTimePoints", 3
"DoStage", TRUE
"NStagePositions", 2
"Stage1", "left"
"Stage2", "right, 5 µm up"
"DoWave", TRUE
"NWavelengths", 3
"WaveName1", "GFP"
"WaveDoZ1", TRUE
"WaveName2", "Cy5/far"
"WaveDoZ2", TRUE
"WaveName3", "TL"
"WaveDoZ3", FALSE
"WavePointsCollected", 3, 1, 3
"DoZSeries", TRUE
"NZSteps", 6
"ZStepSize", 0.50
"WaveInFileName", TRUE
"EndFile"
"""


@pytest.fixture
def nd(planes):
    for s in (1, 2):
        for t in (1, 2, 3):
            planes({f"a_w{w}_s{s}_t{t}.stk": 100 * s + 10 * t + int(w[0]) for w in ("1GFP", "2Cy5-far")}, (6, 4, 5))
        folder = planes({f"a_w3TL_s{s}_t{t}.TIF": t for t in (1, 3)} | {f"a_w3TL_thumb_s{s}_t1.TIF": 9})
    (folder / "a.nd").write_bytes(DESCRIPTION.encode("cp1252"))
    return folder / "a.nd"


def test_stacks_and_lone_planes_of_each_position_are_assembled(nd):
    assert list_series(nd) == list_series(nd.parent, stack=True)
    assert list_series(nd)[1:3] == ("left TL", "right, 5 µm up GFP Cy5/far")
    image = read_image(nd, series=2)
    assert (image.axes, image.channel_names, image.voxel_size) == ("TCZYX", ("GFP", "Cy5/far"), {"Z": 0.5})
    assert image.data[:, :, 5, 0, 0].tolist() == [[211, 212], [221, 222], [231, 232]]
    assert read_image(nd, series=1).data[:, 0, 0].tolist() == [1, 3]
    assert read_image(nd, series=1, channels="not:TL").data[0, :, 0, 0, 0].tolist() == [211, 212]


def test_the_names_alone_give_the_same_stacks(nd):
    nd.unlink()
    image = read_image(nd.parent, stack=True, series=1, channels="0,1")
    assert image.data[:, :, 5, 0, 0].tolist() == [[211, 212], [221, 222], [231, 232]]


def test_a_stopped_acquisition_keeps_its_whole_time_points_and_a_hole_is_refused(nd):
    hole = nd.with_name("a_w2Cy5-far_s1_t2.stk").rename(nd.with_name("aside"))
    with pytest.raises(ImgrealError, match="left has no file for time point 2, channel 2"):
        read_image(nd, series=0)
    hole.rename(nd.with_name("a_w2Cy5-far_s1_t2.stk"))
    nd.with_name("a_w2Cy5-far_s2_t3.stk").unlink()
    image = read_image(nd, series=2)
    assert image.sizes["T"] == 2
    assert any("not finished" in note for note in image.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no MetaMorph"),
        (DESCRIPTION, "none of its images"),
        (DESCRIPTION.replace('"NTimePoints", 3', '"NTimePoints", -1'), "NTimePoints is -1"),
    ],
    ids=["empty", "alone", "damaged"],
)
def test_a_bad_description_is_refused(tmp_path, text, cause):
    (tmp_path / "b.nd").write_text(text, "utf-8")
    with pytest.raises(ImgrealError, match=cause):
        read_image(tmp_path / "b.nd")

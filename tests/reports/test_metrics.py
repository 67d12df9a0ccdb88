import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from imgreal.errors import ImgrealError
from imgreal.io.lazy import LazyArray
from imgreal.reports import metrics
from imgreal.reports.metrics import compare, rmse


@given(st.lists(st.integers(7, 20), min_size=2, max_size=3), st.sampled_from([500, 10**6]))
def test_scores_equal_scikit_images_whatever_the_blocks(shape, block):
    rng = np.random.default_rng(shape)
    reference = rng.integers(100, 900, shape).astype(np.uint16)
    image = (reference + rng.integers(-90, 90, shape)).astype(np.uint16)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(metrics, "_BLOCK_VOXELS", block)
        scores = compare(LazyArray.of(image), LazyArray.of(reference))
    extent = float(np.ptp(reference))
    assert scores.rmse == pytest.approx(np.sqrt(np.mean((image.astype(float) - reference) ** 2)))
    assert scores.rmse == pytest.approx(rmse(image, reference))
    assert scores.psnr == pytest.approx(peak_signal_noise_ratio(reference, image, data_range=extent))
    assert scores.ssim == pytest.approx(structural_similarity(reference, image, data_range=extent))


def test_thin_stacks_and_channels_are_scored_plane_by_plane(rng):
    reference = rng.normal(size=(8, 12, 13))
    image = reference + rng.normal(size=reference.shape)
    planes = [structural_similarity(*pair, data_range=5) for pair in zip(image, reference, strict=True)]
    assert compare(image, reference, 5, spatial=2).ssim == pytest.approx(np.mean(planes))
    assert compare(image[:3], reference[:3], 5).ssim == pytest.approx(np.mean(planes[:3]))


@pytest.mark.parametrize("image", [np.full((9, 9), 7), np.arange(6.0).reshape(2, 3)])
def test_equal_images_score_perfectly_even_if_constant_or_tiny(image):
    assert compare(image, image).to_dict() == pytest.approx({"rmse": 0, "psnr": np.inf, "ssim": 1})


def test_shapes_are_never_broadcast():
    with pytest.raises(ImgrealError, match="same shape"):
        compare(np.zeros((8, 8)), np.zeros((1, 8)))

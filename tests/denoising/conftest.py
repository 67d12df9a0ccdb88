import numpy as np
import pytest
from scipy import ndimage

from imgreal.denoising.local import LocalDenoiser
from imgreal.models.phantoms import cell_phantom


@pytest.fixture(scope="session")
def cells():
    """A stack of cells between 0 and 1."""
    return cell_phantom((24, 80, 80), seed=1).astype(float)


@pytest.fixture(scope="session")
def landscape():
    """A smooth stack that spreads its intensities over 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((24, 96, 96)), 7)
    return (field - field.min()) / np.ptp(field)


@pytest.fixture
def camera(rng):
    """Image a field of photons: the counts, and their expectation."""

    def expose(photons, gain=2.0, read=1.5, offset=100.0):
        counts = rng.poisson(photons) + read * rng.standard_normal(photons.shape)
        return gain * counts + offset, gain * photons + offset

    return expose


@pytest.fixture
def denoised():
    def run(image, **options):
        return LocalDenoiser.fit(image, **options).apply(image)

    return run


@pytest.fixture
def rmse():
    return lambda image, truth: float(np.sqrt(np.mean((image - truth) ** 2)))

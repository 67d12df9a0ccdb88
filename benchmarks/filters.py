"""Applying a filter to a 2048×2048 image, beside scipy.signal.fftconvolve with the same kernel, both in float32."""

from functools import partial

import numpy as np
from measure import call_seconds
from scipy.signal import fftconvolve

import imgreal
from imgreal.filtering.apply import equivalent_kernel

if __name__ == "__main__":
    image = np.random.default_rng(0).poisson(100, (2048, 2048)).astype("f4")
    for iir in (False, True):
        model = imgreal.design_filter(imgreal.band_specification("lowpass", [0.4], [0.6]), iir=iir).model
        kernel = equivalent_kernel(model)[0].astype("f4")
        peer = call_seconds(partial(fftconvolve, image, kernel, "same"), 7)
        one, every = (
            peer / call_seconds(partial(imgreal.apply_filter, model, image, threads), 7) for threads in (1, None)
        )
        print(
            f"{model.kind}, response {kernel.shape}: {every:.2f} times as fast as fftconvolve; {one:.2f} on one thread"
        )

"""ArviZ's statistics of chains, made safe to run in threads."""

import numpy as np
from arviz_stats.base.array import BaseArray
from scipy.fft import next_fast_len

from ...data.arrays import Array


class ThreadSafeStatistics(BaseArray):
    """ArviZ finds autocovariances under `warnings.catch_warnings`, with every warning ignored.

    That hides other threads' warnings, and two threads at once leave the filter in place for good.
    """

    def autocov(self, ary: Array, axis: int = -1) -> Array:
        """At every lag, from the power spectrum of the series padded with zeros."""
        series = np.moveaxis(ary, axis, -1)
        length = series.shape[-1]
        padded = next_fast_len(2 * length, real=True)
        spectrum = np.fft.rfft(series - series.mean(axis=-1, keepdims=True), padded)
        products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)
        return np.moveaxis(products[..., :length] / length, -1, axis)

"""The limit on BLAS's threads, as NumPy's own library reports it."""

import ctypes

import pytest
from numpy._core import _multiarray_umath

from fastadapt.support.parallel import one_core


def test_the_openblas_of_numpy_is_held_to_one_thread():
    # threadpoolctl cannot be the witness, as it is silent about a library that it does not recognise.
    blas = ctypes.CDLL(_multiarray_umath.__file__)
    if not hasattr(blas, "scipy_openblas_get_num_threads64_"):
        pytest.skip("this NumPy does not show the OpenBLAS of its wheels")
    threads, set_threads = blas.scipy_openblas_get_num_threads64_, blas.scipy_openblas_set_num_threads64_
    before = threads()
    set_threads(2)
    try:
        with one_core:
            assert threads() == 1
        assert threads() == 2
    finally:
        set_threads(before)

"""A JPEG 2000 encoder for the one profile of MIL-PRF-32466A C.2.2. Bare clause numbers are those of ISO/IEC 15444-1.

`encoder` has the flow. Its stages are `wavelet`, `quantisation`, `survey`, `modelling`, `arithmetic`, `rate` and
`packets`. Only `profile` and `markers` can be imported without numba.
"""

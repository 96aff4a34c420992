cimport cython

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.aiding cimport nonholonomic as travel
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Source

cdef double LEAST, NOISE, SCALE

@cython.final
cdef class AirspeedSource(Source):
    cdef double _sum, latest
    cdef Py_ssize_t _count

    cpdef void take(self, double speed) noexcept
    cdef void step(self, bint model_started) noexcept
    cdef void _recover(self, double residual) noexcept

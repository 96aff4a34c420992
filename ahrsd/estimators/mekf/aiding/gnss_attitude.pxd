cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double LINEAR

cdef void angle_row(
    Row row, Navigator navigator, double t, vec3 axis_ned, double angle, double multipath, vec3 rate_ned
) noexcept

@cython.final
cdef class GnssAttitude(Source):
    cdef double _stamp, _t, _share
    cdef Py_ssize_t _count
    cdef vec3 _rate_body, _rate
    cdef readonly double largest

    cpdef bint begin(self, double stamp, double correlated_share, double correlation_time) noexcept
    cpdef void add_angle(self, vec3 axis_ned, double angle, double variance) noexcept
    cpdef bint update(self) noexcept

cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Source
from ahrsd.estimators.vectors cimport vec3

cdef double ALLOWANCE, WIDE, PATIENCE, JUMP_PATIENCE, LEAP_PATIENCE, DOUBT

@cython.final
cdef class Antennas(Source):
    cdef double _stamp, _lag, _share
    cdef Py_ssize_t _count, _alignments
    cdef vec3 _rate_body, _rate
    cdef bint _jumped
    cdef public bint contradicted

    cpdef bint begin(self, double stamp, double correlated_share, double correlation_time) noexcept
    cpdef void add_angle(self, vec3 axis_ned, double angle, double variance) noexcept
    cpdef bint agrees(self) noexcept
    cpdef bint should_realign(self, vec3 turn, bint independent) noexcept
    cpdef void realign(self, vec3 turn, double sigma, bint tilt_too) noexcept

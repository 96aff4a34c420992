cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double REGAIN, SETTLING

@cython.final
cdef class Validity:
    cdef Navigator _navigator
    cdef Situation _situation
    cdef readonly vec3 sigma
    cdef readonly bint tilt_valid, heading_valid
    cdef bint _tilt_was_valid, heading_was_valid, _realigning
    cdef double _tilt_doubted_until, _heading_doubted_until, _unsettled_at
    cdef readonly str cause
    cdef public Py_ssize_t resets
    cdef readonly double reset_angle

    cpdef void doubt_tilt(self, double seconds, str cause) noexcept
    cpdef void doubt_heading(self, double seconds, str cause) noexcept
    cpdef void trust_tilt(self) noexcept
    cpdef void trust_heading(self) noexcept
    cpdef bint doubts_tilt(self) noexcept
    cpdef bint doubts_heading(self) noexcept
    cdef void update(self, bint by_compass, double compass_misfit, double track_sigma) noexcept
    cdef double _sigma_about(self, vec3 jacobian, double further_variance) noexcept

cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.vectors cimport vec3

cdef double REGAIN, WIDEST_TILT, WIDEST_HEADING, MISFIT_TIME, HEADING_LEVER, SETTLING

cdef bint _within(double variance, double limit, bint was_valid) noexcept

@cython.final
cdef class Verdict:
    cdef Navigator _navigator
    cdef double _tilt_limit, _heading_limit, _unsettled_at
    cdef public vec3 sigma
    cdef public bint tilt_valid, heading_valid

    cpdef void update(self, bint by_compass) noexcept
    cdef double _sigma_about(self, vec3 slopes, double further_variance) noexcept
    cdef double _unmodelled_bank(self) noexcept

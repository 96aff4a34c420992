cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core.kalman cimport Kalman, Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.parameters cimport Parameters
from ahrsd.vectors cimport vec3

cdef double STRAIN_TIME

@cython.final
cdef class Situation:
    cdef readonly bint with_gnss, at_rest
    cdef bint with_antennas, moving, heading_held

cdef class Source:
    cdef readonly Navigator navigator
    cdef readonly Situation situation
    cdef readonly Kalman kalman
    cdef readonly Parameters parameters
    cdef double timeout, offered_at, rejected_since, strain
    cdef Row _first, _second, _third
    cdef bint started
    cdef readonly double fused_at, innovation, innovation_variance, test_ratio
    cdef readonly Py_ssize_t fused, rejected
    cdef vec3 normalised, _mean_normalised

    cpdef object phase(self)
    cdef Row row(self, Py_ssize_t index)
    cdef double offer(self) noexcept
    cdef void restart(self) noexcept
    cdef void stop(self) noexcept
    cdef bint within_gate(self, Py_ssize_t count, double gate, double tolerance) noexcept
    cdef void track_strain(self, double dt) noexcept
    cdef void fuse(self, Py_ssize_t count) noexcept
    cdef void accept(self) noexcept
    cpdef void reject(self) noexcept
    cpdef bint is_rejecting(self) noexcept
    cpdef double rejected_for(self) noexcept
    cpdef bint is_offered(self) noexcept
    cpdef bint in_use(self) noexcept

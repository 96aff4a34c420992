from libc cimport math

from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.kalman cimport Kalman, Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.vectors cimport vec3

cdef double TIMEOUT, STRAIN_TIME, CHANCE

cdef class Source:
    cdef public Navigator navigator
    cdef public Kalman kalman
    cdef double timeout, offered_at
    cdef Row _first, _second, _third
    cdef vec3 _mean_innovation
    cdef bint started
    cdef public double fused_at, rejected_since, innovation, innovation_variance, test_ratio
    cdef public Py_ssize_t fused, rejected

    cdef Row row(self, Py_ssize_t index)
    cdef void stop(self) noexcept
    cdef void offer(self) noexcept
    cdef bint passes(self, Py_ssize_t count, double sigmas, double allowance) noexcept
    cdef double strain(self, double dt) noexcept
    cdef double normalised(self, Row row) noexcept
    cdef void fuse(self, Py_ssize_t count) noexcept
    cdef void accept(self) noexcept
    cpdef double reject(self) noexcept
    cpdef bint is_rejecting(self) noexcept
    cpdef bint is_offered(self) noexcept
    cpdef bint in_use(self) noexcept
    cdef bint _is_recent(self, double t) noexcept

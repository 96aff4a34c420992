cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double MEAN_TIME, MEMORY, CLEAR, RECEIVER_LAG

@cython.final
cdef class AccelerationMatch:
    cdef Navigator _navigator
    cdef vec3 _mean_force, _products, mean_acceleration
    cdef double _least_noise, _drift, _power, _drift_power, _weight
    cdef Py_ssize_t intervals

    cdef void restart(self) noexcept
    cdef void clear(self) noexcept
    cdef void add(self, double dt, vec3 force, vec3 acceleration, double acceleration_variance) noexcept
    cdef double signal(self) noexcept
    cdef bint is_clear(self) noexcept
    cdef double error(self) noexcept
    cdef double error_sigma(self) noexcept
    cdef double odds(self, double error) noexcept
    cdef bint is_coherent(self) noexcept
    cdef double _noise(self) noexcept

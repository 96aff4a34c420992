cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double SMOOTHING, AVERAGING, LEAST_NOISE

@cython.final
cdef class Steadiness:
    cdef Navigator _navigator
    cdef readonly vec3 gyro
    cdef vec3 smoothed_gyro, mean_gyro, _smoothed_accel, mean_accel, _gyro_sum, _accel_sum
    cdef double _scatter, age, steady_for

    cdef void restart(self) noexcept
    cdef void step(self, double dt) noexcept
    cdef double noise_density(self) noexcept
    cdef double smoothed_variance(self) noexcept
    cdef double vertical_rate(self) noexcept
    cdef double mean_age(self) noexcept

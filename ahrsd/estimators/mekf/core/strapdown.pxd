cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core.history cimport History
from ahrsd.vectors cimport mat3, quat, vec3

cdef double RATE_NOISE, FORCE_NOISE

@cython.final
cdef class Strapdown:
    cdef readonly History history
    cdef readonly double t
    cdef readonly quat attitude
    cdef mat3 matrix, gyro_matrix, by_bias, by_roll_rate, by_pitch_rate, by_yaw_rate, by_accel_scale
    cdef vec3 delta_velocity, gyro_sum, accel_sum, accel_bias, accel_gain, _held_rate, _held_force, by_accel_delay
    cdef vec3 _turn_sum, _force_sum
    cdef readonly vec3 rate, force, gyro_bias
    cdef double _dt, accel_delay, rate_energy, force_energy

    cdef void clear_sums(self) noexcept
    cdef void hold_jacobians(self, double dt) noexcept
    cpdef void advance(self, double t, double dt, vec3 gyro, vec3 accel) noexcept

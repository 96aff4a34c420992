cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.monitors.saturation cimport Saturation
from ahrsd.vectors cimport vec3

cdef double LARGEST_RATE, LARGEST_FORCE, LEAST_GYRO_RANGE, LEAST_ACCEL_RANGE, LEAST_RISE, LONGEST_PERIOD, CLOCK_RESTART
cdef double VIBRATION_TIME

@cython.final
cdef class ImuMonitor:
    cdef Navigator _navigator
    cdef Saturation _gyro_saturation, _accel_saturation
    cdef double period, _jitter, _clipped_for, _lost_angle, _lost_speed, vibration, _heard_at, _past_from, _past_to
    cdef Py_ssize_t _intervals, _unusable
    cdef vec3 _gyro, _accel
    cdef bint _spiked, upset
    cdef readonly Py_ssize_t dropped, gaps, clipped, breaks

    cdef bint take(self, double t, vec3 gyro, vec3 accel, bint gyro_clipped, bint accel_clipped) noexcept
    cpdef bint is_current(self) noexcept
    cdef bint _clock_restarted(self, double t) noexcept
    cdef void _break_off(self, double t, vec3 gyro, vec3 accel) noexcept
    cdef void _bridge(self, double t, double dt, vec3 gyro, vec3 accel) noexcept
    cdef bint _is_spike(self, double dt, vec3 gyro, vec3 accel) noexcept
    cdef void _allow_for_clipping(self, double dt, vec3 gyro, vec3 accel, bint gyro_flag, bint accel_flag) noexcept
    cdef void _add_noise(self, double attitude_variance, double velocity_variance) noexcept

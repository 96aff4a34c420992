cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.vectors cimport vec3

cdef double LARGEST_RATE, LARGEST_FORCE, LEAST_GYRO_RANGE, LEAST_ACCEL_RANGE, LONGEST_PERIOD, LONGEST_GAP
cdef double CLOCK_RESTART

cdef double _largest(vec3 a) noexcept
cdef bint _varies(vec3 a, vec3 b) noexcept

@cython.final
cdef class Intake:
    cdef Navigator _navigator
    cdef double _agility, period, _jitter, _gyro_record, _accel_record, _lost_angle, _lost_speed, _past_from
    cdef double _past_to
    cdef Py_ssize_t _intervals
    cdef vec3 _gyro, _accel
    cdef bint _spiked, upset
    cdef public Py_ssize_t dropped, gaps, clipped

    cpdef bint take(self, double t, vec3 gyro, vec3 accel, bint gyro_clipped, bint accel_clipped) noexcept
    cdef bint _clock_restarted(self, double t) noexcept
    cdef void _break_off(self, double t, vec3 gyro, vec3 accel) noexcept
    cdef void _bridge(self, double t, double dt, vec3 gyro, vec3 accel) noexcept
    cdef bint _is_spike(self, double dt, vec3 gyro, vec3 accel) noexcept
    cdef void _watch_for_clipping(
        self,
        double dt,
        vec3 gyro,
        vec3 accel,
        bint gyro_clipped,
        bint accel_clipped,
    ) noexcept
    cdef void _widen(self, double attitude_variance, double velocity_variance) noexcept

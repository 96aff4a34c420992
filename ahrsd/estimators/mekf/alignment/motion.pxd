cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.gnss cimport GnssSource
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.alignment.acceleration_match cimport AccelerationMatch
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double INTERVAL, FASTEST_REVERSE, ON_TRACK, WIDEST_DRIFT

@cython.final
cdef class MotionAlignment:
    cdef Navigator _navigator
    cdef Situation _situation
    cdef AccelerationMatch _match
    cdef double acceleration, _by_gnss, _t
    cdef vec3 imu_force, gnss_force, _velocity, _delta_velocity
    cdef readonly double noise, confirmed_at
    cdef Py_ssize_t _astray, _alignments

    cdef void restart(self) noexcept
    cdef bint take(self, GnssSource source) noexcept
    cdef void align(self, GnssSource source, double wheel_speed) noexcept
    cdef bint turn_to_match(self) noexcept
    cdef void align_on_force(self, vec3 estimated, vec3 wanted, double sigma, str cause) noexcept
    cdef double _cornering(self, double t, vec3 velocity) noexcept
    cdef bint _is_lost_in_flight(self, vec3 velocity) noexcept
    cdef void _align_in_flight(self, vec3 nose, vec3 velocity) noexcept
    cdef void _align_heading(self, double angle, double sigma, str cause) noexcept
    cdef bint _check_by_acceleration(self) noexcept
    cdef void _check_by_track(self, double off_track, double speed, double sigma) noexcept
    cdef void _find_by_track(self, double off_track, double speed, double sigma, double wheel_speed) noexcept

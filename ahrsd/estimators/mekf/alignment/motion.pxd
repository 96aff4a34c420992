cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.alignment.acceleration_match cimport Comparison
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.vectors cimport vec3

cdef double INTERVAL, FIRST_INTERVAL, FLYING_SPEED, FASTEST_REVERSE, ON_TRACK, WIDEST_DRIFT

@cython.final
cdef class Course:
    cdef Navigator _navigator
    cdef Comparison _comparison
    cdef double acceleration, _t
    cdef vec3 felt, seen, _velocity, _impulse
    cdef Py_ssize_t _astray, _alignments

    cpdef void take(self, double t, vec3 velocity, double sigma, bint rejecting) noexcept
    cdef double _cornering(self, double t, vec3 velocity) noexcept
    cdef bint _is_lost_in_flight(self, vec3 velocity) noexcept
    cdef void _align_in_flight(self, double t, vec3 velocity) noexcept
    cdef void align_on_force(self, vec3 estimated, vec3 wanted, double sigma) noexcept
    cdef void _judge(self, double t, vec3 velocity, double sigma, vec3 force) noexcept
    cdef bint _check_by_acceleration(self) noexcept
    cdef void _check_by_track(self, double off_track, double speed, double sigma) noexcept
    cdef void _find_by_track(self, double off_track, double speed, double sigma) noexcept

cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double SMOOTHING, CALMING, LEAST_SURGE

cdef vec3 air_velocity(Navigator navigator, vec3 velocity) noexcept
cdef void add_air_velocity(Row row, vec3 direction, vec3 through_air) noexcept
cdef void constraint_row(Row row, Navigator navigator, Py_ssize_t index, double yaw_rate) noexcept

@cython.final
cdef class Nonholonomic(Source):
    cdef double _side_force, _yaw_rate, _surge, _last_speed, _agitation, _agitated_at
    cdef Py_ssize_t _alignments
    cdef bint set_aside

    cdef void step(self, double dt) noexcept
    cdef bint is_agitated(self) noexcept
    cpdef double speed(self) noexcept
    cdef void _start(self) noexcept
    cdef void _add_process_noise(self, double dt, double speed) noexcept
    cdef bint _holds(self, double speed) noexcept
    cdef void _add_variances(self, double dt, double speed) noexcept
    cdef double track_sigma(self) noexcept

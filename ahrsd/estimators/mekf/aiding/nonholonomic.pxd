cimport cython

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.aiding.source cimport Source
from ahrsd.estimators.vectors cimport vec3

cdef double LONGEST_SURGE, STRAIGHT
cdef double FLYING_SPEED, WELL_KNOWN, LONGEST_STRAIN, TAKE_OFF_TIME, LEAST_SURGE, WIND, WIND_WALK, MOUNTING
cdef double SLIP_PER_FORCE

cdef vec3 air_velocity(Navigator navigator) noexcept
cdef void add_air_velocity(Navigator navigator, Row row, vec3 direction_body) noexcept

@cython.final
cdef class Travel(Source):
    cdef double _speed_walk, _slip, _side_force, _surge, _usual_surge, _age, _strained, _slow_at, _last_speed
    cdef double _unchanged_for
    cdef Py_ssize_t _alignments

    cdef void step(self, double dt) noexcept
    cdef void _note_cruise(self, double dt, double speed) noexcept
    cdef void _bear(self, double strain, double dt, double speed) noexcept
    cdef void _start(self) noexcept
    cdef void _follow(self, double dt, double speed) noexcept
    cdef bint _surge_is_tilt(self, double dt, bint changed) noexcept
    cdef void _measure(self, double dt, vec3 velocity) noexcept
    cdef void _recover(self, bint with_gnss) noexcept

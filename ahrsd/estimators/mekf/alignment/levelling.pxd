cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.vectors cimport vec3

cdef double FIRST_SIGMA, FASTEST, SMOOTHING, LEAST_ERROR, LONGEST_PUSH

@cython.final
cdef class GravityWatch:
    cdef Navigator _navigator
    cdef vec3 _impulse, _gyro_sum, _accel_sum, _quick, _force
    cdef bint _may_be_banked
    cdef double _last_speed, _age, _astray, _tilted, push

    cdef void level(self) noexcept
    cdef void _level(self, vec3 up_body, double speed) noexcept
    cdef void _allow_for_bank(self, double airspeed) noexcept
    cdef void _restart(self, double speed) noexcept
    cdef void step(self, double dt, double airspeed, bint coasting) noexcept
    cdef bint _looks_tilted(self, vec3 force_ned) noexcept

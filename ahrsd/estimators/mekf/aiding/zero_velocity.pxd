cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Source
from ahrsd.estimators.vectors cimport vec3

cdef double SMOOTHING, STEADY_RATE, STEADY_FORCE, LEAST_NOISE, FIRST_WAIT, WAIT, BRIEF, FASTEST, LARGEST_BIAS
cdef double CLEAR_CHANGE

@cython.final
cdef class Rest(Source):
    cdef double _t, _scatter, _age, _steady, _field_at, _first_field_at
    cdef vec3 _gyro_sum, _accel_sum, _gyro, _accel, _mean_gyro, _mean_accel, _field, _first_field
    cdef bint _turning, _not_turning, _unconfirmed, _bias_unknown

    cdef void restart(self) noexcept
    cdef void witness(self, vec3 field_body) noexcept
    cdef void step(self) noexcept
    cdef void _leave(self) noexcept
    cdef void _follow(self, double dt, vec3 gyro, vec3 accel) noexcept
    cdef double _vertical_rate(self, vec3 gyro) noexcept
    cdef bint _may_be_still(self) noexcept
    cdef bint _fuse_rate(self, double dt, vec3 gyro) noexcept
    cdef bint _bias_has_jumped(self, vec3 rate) noexcept
    cdef bint _would_have_tilted(self, vec3 rate) noexcept
    cdef void _fuse_velocity(self, double dt) noexcept

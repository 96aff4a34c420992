cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation
from ahrsd.estimators.mekf.aiding.zero_velocity cimport ZeroVelocity
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.core.steadiness cimport Steadiness
from ahrsd.vectors cimport vec3

cdef double FIRST_WAIT, TURN_MEMORY, FASTEST, CLEAR_CHANGE

@cython.final
cdef class RestMonitor:
    cdef Navigator _navigator
    cdef ZeroVelocity _source
    cdef Steadiness _steadiness
    cdef Situation _situation
    cdef vec3 _field, _first_field
    cdef bint _bias_unknown, _turning, _not_turning
    cdef double _field_at, _first_field_at, _turning_until

    cdef void restart(self) noexcept
    cdef bint step(self, double dt) noexcept
    cdef void take_field(self, vec3 field_body) noexcept
    cdef bint _may_be_still(self) noexcept
    cdef bint _bias_has_jumped(self) noexcept
    cdef void _leave(self) noexcept
    cdef void distrust(self) noexcept

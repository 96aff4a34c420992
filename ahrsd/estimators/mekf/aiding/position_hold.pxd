cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double SWAY_TIME, ACTIVITY_TIME, ROAMING_TIME, GENTLE_PUSH, WALKING_SPEED

cdef void hold_row(Row row, Navigator navigator, vec3 direction) noexcept

@cython.final
cdef class PositionHold(Source):
    cdef bint _coasting
    cdef double _activity

    cdef void step(self, double dt, double push) noexcept
    cdef void _start(self) noexcept

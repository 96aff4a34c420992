cimport cython

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Source

cdef double REACH, SWAY_TIME, ACTIVITY_TIME, GENTLE_PUSH, PUSH_TIME, WALKING_SPEED, LONGEST_COAST

@cython.final
cdef class BoundedPosition(Source):
    cdef double _activity
    cdef bint coasting

    cdef void step(self, double dt, double push) noexcept
    cdef void _start(self) noexcept

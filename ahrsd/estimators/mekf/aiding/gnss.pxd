from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef class GnssSource(Source):
    cdef readonly double t, sigma
    cdef vec3 velocity
    cdef double moved_at, _held_at

    cdef bint holds(self) noexcept
    cdef void note_motion(self) noexcept
    cdef void start(self, double acceleration) noexcept
    cdef void update(self, double acceleration) noexcept
    cdef void allow_for_heading(self, double acceleration, double dt) noexcept

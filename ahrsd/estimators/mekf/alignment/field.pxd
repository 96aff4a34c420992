cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding cimport magnetometer
from ahrsd.estimators.mekf.aiding.magnetometer cimport Magnetometer
from ahrsd.estimators.mekf.alignment.motion cimport MotionAlignment
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport vec3

cdef double UNKNOWN_DECLINATION, LEVEL_ENOUGH, SETTLING, LEAST_SPREAD, GENTLE

cdef double model_mismatch(Navigator navigator, vec3 field_ned) noexcept

@cython.final
cdef class FieldAlignment:
    cdef Navigator _navigator
    cdef Magnetometer _compass
    cdef MotionAlignment _motion
    cdef bint _guessed, _true_north, _has_model
    cdef double _started_at

    cdef bint step(self) noexcept
    cdef void _follow_north(self) noexcept
    cdef void _start(self, vec3 measured) noexcept
    cdef void _question_offset(self) noexcept
    cdef bint _align_in_motion(self) noexcept

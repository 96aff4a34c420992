cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.mekf.core.kalman cimport Kalman
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.estimators.mekf.core.field_sums cimport Survey
from ahrsd.estimators.vectors cimport vec3

cdef double WEAKEST, STRONGEST, SHAPE_TOLERANCE, MODEL_TOLERANCE

cdef vec3 shape(vec3 field_ned) noexcept

@cython.final
cdef class ExpectedField:
    cdef Navigator _navigator
    cdef Kalman _kalman
    cdef bint has_model
    cdef vec3 model, reference
    cdef public double declination

    cdef vec3 north(self) noexcept
    cdef vec3 model_ned(self) noexcept
    cdef vec3 measured(self, Survey samples) noexcept
    cdef double heading_error(self, vec3 field_ned) noexcept
    cdef double level_offset_sigma(self) noexcept
    cdef double down_offset_sigma(self) noexcept
    cdef bint is_disturbed(self, vec3 field_ned) noexcept
    cdef bint is_plausible(self, vec3 field_ned) noexcept
    cdef double model_mismatch(self, vec3 field_ned) noexcept
    cdef bint _is_near(self, vec3 field_ned, vec3 expected, double tolerance) noexcept

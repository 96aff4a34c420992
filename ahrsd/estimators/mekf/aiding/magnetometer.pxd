cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.field_sums cimport FieldSums
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator
from ahrsd.vectors cimport mat3, quat, vec3

cdef double WEAKEST, STRONGEST, WIDE_OFFSET, CLEAN_TIME, SCATTER_TIME, STEP_TIME, REAL_TURN

cdef vec3 shape(vec3 field_ned) noexcept
cdef double magnetic_north(Navigator navigator) noexcept
cdef void field_row(Row row, Navigator navigator, Py_ssize_t index, FieldSums samples, mat3 ned_from_body) noexcept

@cython.final
cdef class Magnetometer(Source):
    cdef FieldSums samples
    cdef vec3 reference, _first_offset, _scatter, _mean_innovation
    cdef readonly bint disturbed
    cdef double _drift, misfit, _disturbed_at, _turned_at, _lasting_scatter, _widest_offset
    cdef mat3 _rotation
    cdef quat _turned_to
    cdef Py_ssize_t _alignments

    cdef void reset_deviation(self, double sigma, double time_constant) noexcept
    cdef void reset_offset(self, vec3 offset) noexcept
    cpdef void take(self, double stamp, vec3 field_body) noexcept
    cdef vec3 measured(self) noexcept
    cdef double heading_error(self, vec3 field_ned) noexcept
    cdef double level_offset_sigma(self) noexcept
    cdef double down_offset_sigma(self) noexcept
    cpdef bint is_uncalibrated(self) noexcept
    cdef bint is_near(self, vec3 field_ned, vec3 expected, double tolerance) noexcept
    cdef bint is_plausible(self, vec3 field_ned) noexcept
    cdef void check_shape(self) noexcept
    cdef void forget_field(self) noexcept
    cdef void start(self) noexcept
    cdef void update(self, double dt) noexcept
    cdef bint _has_stepped(self, double dt) noexcept
    cdef void _hold_rotation(self, double dt) noexcept
    cdef void _add_process_noise(self, double dt) noexcept
    cdef void _adapt(self, double dt) noexcept
    cdef double _excess(self, Py_ssize_t index) noexcept
    cdef double _offset_excess(self) noexcept

cimport cython
from libc cimport math

from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators cimport vectors
from ahrsd.estimators.vectors cimport mat3, vec3

@cython.final
cdef class Row:
    cdef double residual, noise
    cdef Py_ssize_t count
    cdef Py_ssize_t[24] indices
    cdef double[24] slopes

    cpdef void begin(self, double residual, double noise) noexcept
    cpdef void add(self, Py_ssize_t index, double slope) noexcept
    cdef void add_vector(self, Py_ssize_t first, vec3 slopes) noexcept

@cython.final
cdef class Kalman:
    cdef public Py_ssize_t size
    cdef public double[48] value
    cdef double[48] correction, _anchor, _anchor_variance, _full, _withheld
    cdef public double[48][48] covariance
    cdef Py_ssize_t _couplings
    cdef Py_ssize_t[128] _targets, _sources
    cdef double[128] _gains
    cdef bint[48] _changed
    cdef double[48][48] _change

    cdef vec3 vector(self, Py_ssize_t first) noexcept
    cdef void set_vector(self, Py_ssize_t first, vec3 values) noexcept
    cdef vec3 corrections(self, Py_ssize_t first) noexcept
    cpdef double variance(self, Py_ssize_t index) noexcept
    cdef mat3 block(self, Py_ssize_t first) noexcept
    cdef double variance_along(self, Py_ssize_t first, vec3 direction) noexcept
    cdef vec3 _triple(self, Py_ssize_t row, Py_ssize_t first) noexcept
    cpdef void reset(self, Py_ssize_t first, Py_ssize_t count, double sigma) noexcept
    cdef void widen(self, Py_ssize_t first, Py_ssize_t count, double variance) noexcept
    cpdef void shift(self, Py_ssize_t index, double change) noexcept
    cpdef void widen_along(self, Py_ssize_t first, vec3 direction, double variance) noexcept
    cdef void limit(self, Py_ssize_t first, Py_ssize_t count, double sigma) noexcept
    cpdef void decay(self, Py_ssize_t index, double time_constants, double sigma) noexcept
    cdef void tether(self, Py_ssize_t first, Py_ssize_t end, double share) noexcept
    cdef void _shrink(self, Py_ssize_t index, double factor) noexcept
    cpdef void couple(self, Py_ssize_t target, Py_ssize_t source, double gain) noexcept
    cdef void couple_row(self, Py_ssize_t target, Py_ssize_t source, vec3 gains) noexcept
    cdef void couple_block(self, Py_ssize_t target, Py_ssize_t source, mat3 gains) noexcept
    cpdef void transition(self) noexcept
    cpdef double spread(self, Row row) noexcept
    cpdef void update(self, Row row) noexcept
    cpdef void update_only(self, Row row, Py_ssize_t first, Py_ssize_t end, vec3 down_body) noexcept
    cdef double _prepare(self, Row row) noexcept
    cpdef void settle(self) noexcept
    cpdef bint is_sound(self) noexcept

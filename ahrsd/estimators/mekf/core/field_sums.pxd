cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.vectors cimport mat3, vec3

cdef double RIDGE

@cython.final
cdef class FieldSums:
    cdef vec3 offset, offset_weights, turned, raw, swept
    cdef readonly vec3 field
    cdef double misfit, count, _power
    cdef mat3 rotation

    cdef void clear(self) noexcept
    cdef void add(self, mat3 gyro_from_body, vec3 field_body, vec3 rate) noexcept
    cdef void merge(self, FieldSums other, double keep) noexcept
    cdef vec3 mean_field(self, vec3 offset) noexcept
    cdef void fit(self, vec3 offset) noexcept
    cdef bint has_turned(self) noexcept

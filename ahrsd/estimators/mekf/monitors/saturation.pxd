cimport cython

from ahrsd cimport vectors
from ahrsd.vectors cimport vec3

cdef double BLUR, FLAT

@cython.final
cdef class Saturation:
    cdef double _least_range, _record, _range, rise, size
    cdef vec3 _last
    cdef Py_ssize_t _flat, axis

    cdef bint take(self, vec3 sample) noexcept

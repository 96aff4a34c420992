cimport cython

cdef double _OUTLIER_COST, _FIRST_BOUND, _BOUND_PER_LEVEL, _LEAST_MOVE, _OFF_LENGTH_COST, _TYPICAL_BLUNDER
cdef Py_ssize_t _DEEPEST, _SURE_LEVELS


cdef class IntegerSearch:
    cdef Py_ssize_t _count, _levels, _level, _found, _worst
    cdef long _nodes_left, _until_pause
    cdef double _length, _slack, _length_variance, _ceiling
    cdef double[::1] _floats, _variance, _spread, _errors, _untried, _strides, _costs
    cdef double[:, ::1] _joint, _factor, _vectors, _best
    cdef Py_ssize_t[::1] _order

    @cython.locals(shared=double)
    cdef void _factorise(self) noexcept
    @cython.locals(expected=double, error=double)
    cdef void _enter(self, Py_ssize_t level, double cost) noexcept
    @cython.locals(error=double, cost=double, move=double, outlier=bint)
    cdef void _try_next_integer(self) noexcept
    @cython.locals(squared=double)
    cdef void _step(self, Py_ssize_t level, double error, double cost) noexcept
    @cython.locals(squared=double, blunder=double)
    cdef void _keep(self, double cost) noexcept

cimport cython
from libc.stdint cimport int64_t

cdef double _PI, _NAN, _PULL, _SUSPECT, _GLARING, _TOLD_APART
cdef double _SURE_VARIANCE, _HOPELESS_VARIANCE


@cython.final
cdef class PhaseFit:
    cdef Py_ssize_t _count, _groups
    cdef double _determinant, _pull, _rounding_variance
    cdef double[::1] _phase, _variance, _log_sigma, _integers, _residuals
    cdef double[:, ::1] _design
    cdef double[3] _start, _vector, _row
    cdef double[3][3] _normal, _covariance
    cdef double[256] _bias, _total
    cdef double[256][3] _centre, _phasor
    cdef const int64_t[::1] _group
    cdef readonly double chi_square
    cdef readonly Py_ssize_t freedom, outliers

    @cython.locals(result="double[:, ::1]")
    cpdef object sensitivity(self)
    cpdef long resume(self, const double[::1] start, double start_variance, const double[::1] integers)
    cpdef void hold(self, const double[::1] integers)
    @cython.locals(table="double[:, ::1]", along=double, squared=double, held=bint)
    cpdef object rate(self, const double[:, :] starts, double start_variance, double[:, :] integers)
    @cython.locals(kept=long)
    cdef long _from_integers(self, double start_variance, bint cautious) noexcept
    cdef void _round_missing(self, double worst_variance) noexcept
    @cython.locals(seen=double)
    cdef void _solve(self) noexcept
    cdef void _centre_groups(self) noexcept
    cdef void _invert(self) noexcept
    @cython.locals(total=double)
    cdef double _predicted(self, Py_ssize_t i) noexcept
    @cython.locals(total=double)
    cdef double _uncertainty(self, Py_ssize_t i) noexcept
    cdef void _solve_without_outliers(self, bint cautious) noexcept
    cdef double _score(self, Py_ssize_t i) noexcept
    cdef void _leave_out(self, Py_ssize_t i) noexcept
    cdef void _from_seed(self) noexcept
    @cython.locals(total=double)
    cdef double _log_volume(self) noexcept


@cython.locals(kept="unsigned char[::1]", squared=double)
cpdef object distinct(const double[:, :] vectors, double apart)

cimport cython
from libc.stdint cimport int64_t

cdef double _PI, _NAN, _PULL, _OUTLIER_SHARE, _SUSPECT, _GLARING, _TOLD_APART
cdef double _SCALE_FREEDOM, _CLEAN_SCALE, _SURE_VARIANCE


cdef class PhaseFit:
    cdef Py_ssize_t _count, _groups
    cdef double _determinant
    cdef double[::1] _phase, _variance, _start, _vector, _integers, _residuals, _bias, _total, _row
    cdef double[:, ::1] _design, _centre, _normal, _covariance, _phasor
    cdef const int64_t[::1] _group
    cdef readonly double chi_square
    cdef readonly Py_ssize_t freedom, outliers

    @cython.locals(result="double[:, ::1]")
    cpdef object sensitivity(self)
    cpdef long resume(self, const double[::1] start, const double[::1] integers)
    cpdef void start_at(self, const double[:] seed)
    @cython.locals(table="double[:, ::1]", along=double, squared=double)
    cpdef object rate(self, const double[:, :] seeds)
    cdef void _round_missing(self, bint only_sure) noexcept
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
    cdef void _replace_integer(self, Py_ssize_t i, double integer, long more_outliers) noexcept
    cdef void _from_seed(self, bint cautious) noexcept
    cdef double _log_evidence(self) noexcept

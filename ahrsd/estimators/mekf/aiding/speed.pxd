cimport cython

from ahrsd cimport vectors
from ahrsd.estimators.mekf.aiding cimport nonholonomic
from ahrsd.estimators.mekf.aiding.source cimport Situation, Source
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.kalman cimport Row
from ahrsd.estimators.mekf.core.navigator cimport Navigator

cdef double FASTEST, OLDEST, PATIENCE

cdef void speed_row(Row row, Navigator navigator, double t, double measured) noexcept

@cython.final
cdef class Speed(Source):
    cdef double _sum, _time_sum, latest, moved_at
    cdef Py_ssize_t _count

    cpdef void take(self, double t, double speed) noexcept
    cdef void step(self, bint model_started) noexcept
    cdef void _recover(self, double innovation) noexcept

cimport cython
from libc cimport math

from ahrsd cimport vectors
from ahrsd.estimators.mekf.core cimport states
from ahrsd.estimators.mekf.core.states cimport STATE_COUNT
from ahrsd.vectors cimport mat3, vec3

@cython.final
cdef class Row:
    cdef double innovation, variance
    cdef Py_ssize_t count
    cdef Py_ssize_t[STATE_COUNT] indices
    cdef double[STATE_COUNT] jacobian

    cdef void begin(self, double innovation, double variance) noexcept
    cdef void add(self, Py_ssize_t index, double derivative) noexcept
    cdef void add_vector(self, Py_ssize_t first, vec3 derivatives) noexcept

@cython.final
cdef class Transition:
    cdef Py_ssize_t count
    cdef Py_ssize_t[3 * STATE_COUNT] targets, sources
    cdef double[3 * STATE_COUNT] gains

    cdef void add(self, Py_ssize_t target, Py_ssize_t source, double gain) noexcept
    cdef void add_row(self, Py_ssize_t target, Py_ssize_t source, vec3 gains) noexcept
    cdef void add_block(self, Py_ssize_t target, Py_ssize_t source, mat3 gains) noexcept

@cython.final
cdef class Kalman:
    cdef Py_ssize_t size
    cdef readonly double[STATE_COUNT] value
    cdef readonly double[STATE_COUNT][STATE_COUNT] covariance
    cdef double[STATE_COUNT] correction, _decay_rate, _steady_variance, _gain, _withheld
    cdef bint[STATE_COUNT] _changed
    cdef double[STATE_COUNT][STATE_COUNT] _change

    cdef vec3 vector(self, Py_ssize_t first) noexcept
    cdef void set_vector(self, Py_ssize_t first, vec3 values) noexcept
    cdef vec3 corrections(self, Py_ssize_t first) noexcept
    cpdef double variance(self, Py_ssize_t index) noexcept
    cpdef mat3 block(self, Py_ssize_t first) noexcept
    cdef double variance_along(self, Py_ssize_t first, vec3 direction) noexcept
    cdef vec3 _triple(self, Py_ssize_t row, Py_ssize_t first) noexcept
    cdef void carry(self, Py_ssize_t end) noexcept
    cdef void reset(self, Py_ssize_t first, Py_ssize_t count, double sigma) noexcept
    cpdef void restart(self, Py_ssize_t index, double value, double sigma) noexcept
    cdef void copy(self, Kalman other, Py_ssize_t first) noexcept
    cdef void add_noise(self, Py_ssize_t first, Py_ssize_t count, double variance) noexcept
    cdef void add_noise_along(self, Py_ssize_t first, vec3 direction, double variance) noexcept
    cdef void add_noise_as(self, Row row, double variance) noexcept
    cdef void limit(self, Py_ssize_t first, Py_ssize_t count, double sigma) noexcept
    cdef void set_gauss_markov(self, Py_ssize_t first, Py_ssize_t count, double sigma, double time_constant) noexcept
    cdef void decay(self, double dt) noexcept
    cdef void transform(self, Transition transition) noexcept
    cdef double predicted_variance(self, Row row) noexcept
    cdef void update(self, Row row) noexcept
    cdef void update_only(self, Row row, Py_ssize_t first, Py_ssize_t end, vec3 down_body) noexcept
    cdef void _free_along(self, Py_ssize_t at, vec3 direction) noexcept
    cdef double _prepare(self, Row row) noexcept
    cdef void correct(self) noexcept
    cdef bint is_sound(self) noexcept

cimport cython
from libc cimport math

ctypedef (double, double, double) vec3
ctypedef (double, double, double, double) quat
ctypedef (vec3, vec3, vec3) mat3

cdef double PI, DEGREE, NEVER
cdef vec3 ZERO, NORTH, EAST, DOWN
cdef quat IDENTITY
cdef mat3 ZEROS

cdef vec3 vector(double x, double y, double z) noexcept
cdef mat3 matrix(vec3 first, vec3 second, vec3 third) noexcept
cdef double square(double value) noexcept
cdef double clamped(double value, double least, double most) noexcept
cdef double wrapped(double angle) noexcept
cpdef vec3 add(vec3 a, vec3 b) noexcept
cdef vec3 subtract(vec3 a, vec3 b) noexcept
cdef vec3 scaled(vec3 a, double factor) noexcept
cdef vec3 add_scaled(vec3 a, vec3 b, double factor) noexcept
cdef vec3 towards(vec3 a, vec3 b, double share) noexcept
cdef double dot(vec3 a, vec3 b) noexcept
cdef vec3 cross(vec3 a, vec3 b) noexcept
cdef double norm(vec3 a) noexcept
cdef double distance(vec3 a, vec3 b) noexcept
cdef vec3 level(vec3 a) noexcept
cdef double level_norm(vec3 a) noexcept
cdef vec3 unit(vec3 a) noexcept
cdef double bearing(vec3 a) noexcept
cdef vec3 shrunk(vec3 a, double noise) noexcept
cdef vec3 held(vec3 old, vec3 new, double noise) noexcept
cdef double component(vec3 a, Py_ssize_t index) noexcept
cdef vec3 axis(Py_ssize_t index) noexcept
cpdef vec3 times(mat3 m, vec3 a) noexcept
cdef vec3 transposed_times(mat3 m, vec3 a) noexcept
cdef mat3 transposed(mat3 m) noexcept
cdef mat3 product(mat3 a, mat3 b) noexcept
cdef mat3 blend(mat3 a, mat3 b, double factor) noexcept
cdef mat3 diagonal(vec3 a) noexcept
cdef mat3 skew(vec3 a) noexcept
cdef mat3 inverse(mat3 m) noexcept
cdef mat3 outer(vec3 a) noexcept
@cython.locals(out="double[:, ::1]", result=object)
cpdef object transformed(const double[:, :] rows, mat3 m, vec3 shift, bint keep_zeros)
cpdef quat multiply(quat p, quat q) noexcept
cpdef quat conjugate(quat q) noexcept
cpdef quat normalised(quat q) noexcept
cdef mat3 to_matrix(quat q) noexcept
cpdef vec3 rotate(quat q, vec3 a) noexcept
cpdef vec3 euler_angles(quat q) noexcept
cpdef quat from_rotation_vector(vec3 turn) noexcept
cpdef vec3 to_rotation_vector(quat q) noexcept
cdef double angle_between(quat p, quat q) noexcept
cdef vec3 rotation_between(vec3 start, vec3 end) noexcept
cdef vec3 levelling(vec3 force_ned) noexcept

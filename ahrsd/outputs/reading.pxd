cimport cython

cdef double _DEGREES, _NEAR_VERTICAL, _MOST_DIGITS

@cython.locals(roll=double, pitch=double, heading=double, pitch_rate=double, yaw_rate=double)
cdef object _read(solution)
@cython.locals(total=double, value=double)
cpdef bint all_finite(values) except -1
cpdef object degrees(angle)
cpdef object bearing(angle, int decimals)
cpdef object rounded(value, int decimals)
cpdef object rounded_vector(vector, int decimals)
@cython.locals(units=cython.longlong, digits=str)
cpdef str fixed(double value, int decimals)
cdef double _rounded(double value, int decimals) noexcept
cdef double _power_of_ten(int exponent) noexcept

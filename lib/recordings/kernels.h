// Samples as recordings store them.
#pragma once

#include "../interface.h"

namespace zakotfs {

// out[n] = in[n] * 2^(bits - 1), rounded to the nearest value that fits; NaN counts as 0. Unsigned
// values have their zero in the middle of the range. Returns how many of |in[n]| exceed 1.
struct ToIntegers {
    const float* in;
    Index count, bits; // 8 or 16
    bool is_signed;
    void* out;
};

// The inverse, from values in this machine's byte order.
struct FromIntegers {
    const void* in;
    Index count, bits;
    bool is_signed;
    float* out;
};

ZAKOTFS_KERNEL(Index to_integers(const ToIntegers&))
ZAKOTFS_KERNEL(void from_integers(const FromIntegers&))

} // namespace zakotfs

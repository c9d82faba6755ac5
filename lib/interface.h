// What the kernels.h of every folder builds on. Each instruction set compiles the same sources into
// its own namespace. Complex arrays are interleaved (real, imaginary) floats.
#pragma once

#include <cstddef>
#include <cstdint>

// Declares a kernel for every instruction set.
#define ZAKOTFS_KERNEL(...)              \
    namespace portable { __VA_ARGS__; }  \
    namespace avx2 { __VA_ARGS__; }      \
    namespace avx512 { __VA_ARGS__; }

namespace zakotfs {

using Index = std::ptrdiff_t;

}

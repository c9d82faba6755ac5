#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

using Bytes = std::uint8_t __attribute__((vector_size(lanes)));
using Shorts = std::uint16_t __attribute__((vector_size(2 * lanes)));

template <typename Narrow>
Index convert(const ToIntegers& job)
{
    constexpr Index width = sizeof(Narrow) / lanes;
    constexpr float half = 1 << (8 * width - 1);
    // Adding this leaves no bits for a fraction, and so rounds to the nearest even integer.
    constexpr float rounder = 0x1.8p23f;
    const float zero = job.is_signed ? 0 : half - 0.5f;
    const Floats low = Floats{} + (job.is_signed ? -half : 0), high = low + (2 * half - 1);
    const auto step = [&](Floats x, Ints& beyond) {
        beyond -= (x > 1) | (x < -1);
        x = (x == x ? x : Floats{}) * half + zero;
        x = x < low ? low : x;
        x = x > high ? high : x;
        return __builtin_convertvector(__builtin_convertvector(x + rounder - rounder, Ints), Narrow);
    };
    const float* const in = job.in;
    char* const out = static_cast<char*>(job.out);
    Index clipped = 0;
    // Blocks keep the lanes' counts from overflowing.
    for (Index n = 0; n < job.count;) {
        Ints beyond = {};
        const Index end = smaller(n + (1 << 20), job.count);
        for (; n + lanes <= end; n += lanes) {
            const Narrow values = step(load(in + n), beyond);
            std::memcpy(out + n * width, &values, sizeof values);
        }
        if (n < end) {
            Floats rest = {};
            std::memcpy(&rest, in + n, 4 * (end - n));
            const Narrow values = step(rest, beyond);
            std::memcpy(out + n * width, &values, width * (end - n));
            n = end;
        }
        for (Index lane = 0; lane < lanes; ++lane)
            clipped += beyond[lane];
    }
    return clipped;
}

} // namespace

Index to_integers(const ToIntegers& job) { return job.bits == 8 ? convert<Bytes>(job) : convert<Shorts>(job); }

} // namespace zakotfs::ZAKOTFS_ISA

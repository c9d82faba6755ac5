// Measuring and removing the mirror image that unequal I and Q branches add.
#include "joined.h"

namespace zakotfs::ZAKOTFS_ISA {

void impropriety(const Joined& in, const std::int64_t* starts, Index count, Index size, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    Buffer<float> spare(2 * size);
    for (Index block = 0; block < count; ++block) {
        const float* samples = stretch(in, starts[block], size, spare);
        Floats sums = {}, squares = {}, products = {};
        for (Index i = 0; i < 2 * size; i += lanes) {
            const Floats x = load(samples + i);
            sums += x;
            squares += x * x;
            products += x * swap_pairs(x);
        }
        const double re = lane_total(evens(sums, Floats{})), im = lane_total(odds(sums, Floats{}));
        const double ii = lane_total(evens(squares, Floats{})) - re * re / double(size);
        const double qq = lane_total(odds(squares, Floats{})) - im * im / double(size);
        const double twice_iq = lane_total(products) - 2 * re * im / double(size);
        // Far below DC's power, the rest is rounding.
        const double power = ii + qq > 1e-4 * lane_total(squares) ? ii + qq : __builtin_nan("");
        out[2 * block] = float((ii - qq) / power);
        out[2 * block + 1] = float(twice_iq / power);
    }
}

void subtract_image(const float* __restrict in, Index count, const float* weights, Index first, Index step,
                    float* __restrict out)
{
    for (Index n = 0; n < count;) {
        const Index run = (first + n) / step, end = smaller(count, (run + 1) * step - first);
        const float re = weights[2 * run], im = weights[2 * run + 1];
        Floats gains;
        for (Index i = 0; i < lanes; ++i)
            gains[i] = i % 2 ? 1 + re : 1 - re;
        // The last few samples take the same arithmetic, so that a cut does not change their rounding.
        for (; n < end; n = smaller(n + lanes / 2, end)) {
            const bool whole = n + lanes / 2 <= end;
            Floats x = {};
            whole ? std::memcpy(&x, in + 2 * n, sizeof x) : std::memcpy(&x, in + 2 * n, 8 * (end - n));
            const Floats y = x * gains - swap_pairs(x) * im;
            whole ? std::memcpy(out + 2 * n, &y, sizeof y) : std::memcpy(out + 2 * n, &y, 8 * (end - n));
        }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

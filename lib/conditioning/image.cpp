// Measuring and removing the mirror image that unequal I and Q branches add.
#include "joined.h"

namespace zakotfs::ZAKOTFS_ISA {

void impropriety(const Joined& in, const std::int64_t* starts, Index count, Index size, Index lag, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    Buffer<float> spare(2 * (size + lag));
    for (Index block = 0; block < count; ++block) {
        const float* samples = stretch(in, starts[block], size + lag, spare);
        Floats squares = {}, products = {};
        for (Index i = 0; i < 2 * size; i += lanes) {
            const Floats d = load(samples + i + 2 * lag) - load(samples + i);
            squares += d * d;
            products += d * swap_pairs(d);
        }
        const float re = lane_total(evens(squares, Floats{})), im = lane_total(odds(squares, Floats{}));
        out[2 * block] = (re - im) / (re + im);
        out[2 * block + 1] = lane_total(products) / (re + im);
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

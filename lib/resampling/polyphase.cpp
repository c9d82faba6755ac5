#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index group = lanes / 2; // outputs that fill a vector

// Complex number i of the result is the sum of those in sums[i]. Each is added up in the same order,
// so an output does not depend on its place in the group.
inline Floats add_across(Floats* sums)
{
#pragma GCC unroll 4
    for (Index left = group / 2; left > 0; left /= 2)
#pragma GCC unroll 4
        for (Index i = 0; i < left; ++i)
            sums[i] = shuffle(sums[2 * i], sums[2 * i + 1], [](int k) { return 2 * k - k % 2; }) +
                      shuffle(sums[2 * i], sums[2 * i + 1], [](int k) { return 2 * k - k % 2 + 2; });
    return sums[0];
}

} // namespace

void polyphase(const Polyphase& job)
{
    const FlushDenormals flush;
    const std::int64_t denominator = job.denominator;
    const std::int64_t leap = job.step / denominator, creep = job.step % denominator;
    const double scale = double(job.phases) / double(denominator);
    const Index floats = 2 * job.width;
    std::int64_t whole = job.first / denominator, part = job.first % denominator;
    for (Index n = 0; n < job.count; n += group) {
        const float *in[group], *taps[group];
#pragma GCC unroll 8
        for (Index i = 0; i < group; ++i) {
            // Past the last output, the group is filled with ones that stay inside the input.
            in[i] = job.in + 2 * (n + i < job.count ? whole : 0);
            const Index phase = job.phases == denominator ? part : Index(double(part) * scale + 0.5);
            taps[i] = job.taps + floats * phase;
            part += creep;
            const bool carry = part >= denominator;
            part -= carry ? denominator : 0;
            whole += leap + carry;
        }
        Floats sums[group] = {};
        for (Index t = 0; t < floats; t += lanes)
#pragma GCC unroll 8
            for (Index i = 0; i < group; ++i)
                sums[i] += load(taps[i] + t) * load(in[i] + t);
        const Floats out = add_across(sums);
        if (n + group <= job.count)
            store(job.out + 2 * n, out);
        else
            std::memcpy(job.out + 2 * n, &out, 8 * (job.count - n));
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

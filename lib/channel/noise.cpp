// O'Neill's PCG64 (XSL-RR) feeding Marsaglia and Tsang's ziggurat. The bits are spent in the order of
// NumPy's Generator.standard_normal for float32, so that a seed gives the same noise as it does there.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

using Word = std::uint64_t;

inline Word high_product(Word a, Word b)
{
#if defined(__SIZEOF_INT128__)
    return Word(__extension__(unsigned __int128)(a) * b >> 64);
#else
    const Word a0 = a & 0xffffffff, a1 = a >> 32, b0 = b & 0xffffffff, b1 = b >> 32;
    const Word middle = a1 * b0 + (a0 * b0 >> 32);
    return a1 * b1 + (middle >> 32) + ((a0 * b1 + (middle & 0xffffffff)) >> 32);
#endif
}

inline Word next_word(Pcg& pcg)
{
    constexpr Word factor_high = 0x2360ed051fc65da4, factor_low = 0x4385df649fccf645;
    const Word low = pcg.low * factor_low + pcg.step_low;
    pcg.high = pcg.high * factor_low + (pcg.low * factor_high + high_product(pcg.low, factor_low) +
                                        pcg.step_high + (low < pcg.step_low));
    pcg.low = low;
    const Word mixed = pcg.high ^ low, turn = pcg.high >> 58;
    return mixed >> turn | mixed << (-turn & 63);
}

// Each word serves twice, its low half first.
inline std::uint32_t next_half(Pcg& pcg)
{
    if ((pcg.holds_half = !pcg.holds_half)) {
        const Word word = next_word(pcg);
        pcg.half = word >> 32;
        return std::uint32_t(word);
    }
    return std::uint32_t(pcg.half);
}

inline float uniform(Pcg& pcg) { return float(next_half(pcg) >> 8) * 0x1p-24f; }

// Bits 0 to 7 choose a layer, bit 8 is the sign, and the rest say how far out the point lies.
inline float point(const Noise& job, std::uint32_t bits)
{
    return float(std::int32_t(bits >> 9)) * job.widths[bits & 511];
}

inline bool in_core(const Noise& job, std::uint32_t bits) { return bits >> 9 < job.cores[bits & 255]; }

// A normal value from these bits, and from as many more as it takes.
inline float normal(const Noise& job, std::uint32_t bits, Pcg& pcg)
{
    for (; !in_core(job, bits); bits = next_half(pcg)) {
        if (const std::uint32_t layer = bits & 255) {
            const double x = point(job, bits);
            const float low = job.heights[layer], height = (job.heights[layer - 1] - low) * uniform(pcg) + low;
            if (height < __builtin_exp(-0.5 * x * x))
                break;
            continue;
        }
        const float edge = job.widths[255] * 0x1p23f, scale = 1 / edge;
        while (true) {
            const float x = -scale * __builtin_log1pf(-uniform(pcg)), y = -__builtin_log1pf(-uniform(pcg));
            if (y + y > x * x)
                return bits >> 17 & 1 ? -(edge + x) : edge + x;
        }
    }
    return point(job, bits);
}

} // namespace

void add_noise(const Noise& given)
{
    const Noise job = given;
    Pcg pcg = *job.generator;
    constexpr Index block = 1024;
    float values[block];
    for (Index first = 0; first < job.count; first += block) {
        const Index count = smaller(block, job.count - first);
        for (Index n = 0; n < count;) {
            // Nearly every word gives two values at once.
            while (!pcg.holds_half && n + 2 <= count) {
                const Word word = next_word(pcg);
                const auto one = std::uint32_t(word), two = std::uint32_t(word >> 32);
                if (__builtin_expect(in_core(job, one) && in_core(job, two), 1)) {
                    values[n++] = point(job, one);
                    values[n++] = point(job, two);
                } else {
                    pcg.holds_half = 1;
                    pcg.half = two;
                    values[n++] = normal(job, one, pcg);
                }
            }
            if (n < count)
                values[n++] = normal(job, next_half(pcg), pcg);
        }
        // Whole vectors only, so that no value's rounding depends on its place in the call.
        float sums[block];
        std::memset(values + count, 0, 4 * (block - count));
        std::memset(sums + count, 0, 4 * (block - count));
        std::memcpy(sums, job.values + first, 4 * count);
        for (Index n = 0; n < count; n += lanes)
            store(sums + n, load(sums + n) + load(values + n) * job.deviation);
        std::memcpy(job.values + first, sums, 4 * count);
    }
    *job.generator = pcg;
}

} // namespace zakotfs::ZAKOTFS_ISA

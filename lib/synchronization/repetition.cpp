// The burst detector's first stage, which sees every sample.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index chunk = 1024;        // outputs
constexpr Index fetched_ahead = 512; // samples

enum Sum { sum_re, sum_im, energy, lagged_re, lagged_im, sum_count };

// Halves the lanes that each hop's sums take: a's go to the lower half of the result, and b's to the upper.
// Only lanes two or more apart are added, so real and imaginary parts stay apart.
inline Floats merge(Floats a, Floats b)
{
    return shuffle(a, b, [](int i) { return i / 2 * 4 + i % 2; }) +
           shuffle(a, b, [](int i) { return i / 2 * 4 + i % 2 + 2; });
}

// The samples stay interleaved, so each sum has an even and an odd part.
struct Parts {
    Floats plain, squares, direct, crossed;
};

// The parts of `Hops` hops, one hop after the other along the lanes.
template <Index Hops>
inline __attribute__((always_inline)) Parts hop_parts(const float* in, Index period)
{
    if constexpr (Hops > 1) {
        const Parts a = hop_parts<Hops / 2>(in, period), b = hop_parts<Hops / 2>(in + Hops * repetition_hop, period);
        return { merge(a.plain, b.plain), merge(a.squares, b.squares), merge(a.direct, b.direct),
                 merge(a.crossed, b.crossed) };
    } else {
        Parts parts = {};
        for (Index i = 0; i < 2 * repetition_hop; i += lanes) {
            const Floats x = load(in + i), later = load(in + i + 2 * period);
            if (i % 16 == 0)
                __builtin_prefetch(in + i + 2 * (period + fetched_ahead));
            const Parts own = { x, x * x, later * x, later * swap_pairs(x) };
            parts = i == 0 ? own
                           : Parts{ parts.plain + own.plain, parts.squares + own.squares,
                                    parts.direct + own.direct, parts.crossed + own.crossed };
        }
        return parts;
    }
}

// Sums over `lanes` hops of samples, one hop per lane. `lagged` is x[n + period] conj(x[n]).
void hop_sums(const float* in, Index period, float* out, Index stride)
{
    const Parts a = hop_parts<lanes / 2>(in, period), b = hop_parts<lanes / 2>(in + lanes * repetition_hop, period);
    store(out + sum_re * stride, evens(a.plain, b.plain));
    store(out + sum_im * stride, odds(a.plain, b.plain));
    store(out + energy * stride, evens(a.squares, b.squares) + odds(a.squares, b.squares));
    store(out + lagged_re * stride, evens(a.direct, b.direct) + odds(a.direct, b.direct));
    store(out + lagged_im * stride, odds(a.crossed, b.crossed) - evens(a.crossed, b.crossed));
}

// values[i] = values[i] + ... + values[i + width - 1] for i below count, in one pass for each factor of width.
void window_sums(float* values, Index count, Index width)
{
    for (Index done = 1; done < width;) {
        Index factor = 2;
        while (width / done % factor)
            ++factor;
        factor = width / done % 4 ? factor : 4;
        for (Index i = 0; i < count + width - done * factor; i += lanes) {
            Floats whole = load(values + i);
            for (Index k = 1; k < factor; ++k)
                whole += load(values + i + k * done);
            store(values + i, whole);
        }
        done *= factor;
    }
}

} // namespace

// Every sum is taken afresh, never kept running: an impulse or a NaN ends with its own window.
void repetition(const float* in, Index count, Index period, float* out)
{
    [[maybe_unused]] const FlushDenormals flush;
    const Index hops = period / repetition_hop, length = (count - 1) * repetition_hop + 3 * period;
    const Index stride = round_up(chunk + 3 * hops, lanes) + lanes;
    const Index reach = lanes * repetition_hop + period;
    Buffer<float> sums(sum_count * stride), tail(2 * reach);
    for (Index first = 0; first < count; first += chunk) {
        const Index outputs = smaller(chunk, count - first);
        for (Index hop = 0; hop < outputs - 1 + 3 * hops; hop += lanes) {
            const Index start = (first + hop) * repetition_hop;
            const float* from = in + 2 * start;
            if (start + reach > length) {
                tail.clear();
                from = static_cast<float*>(std::memcpy(tail, from, 8 * (length - start)));
            }
            hop_sums(from, period, sums + hop, stride);
        }
        for (Index s = 0; s < sum_count; ++s)
            window_sums(sums + s * stride, outputs + 2 * hops, hops);
        for (Index hop = 0; hop < outputs; hop += lanes) {
            const auto of = [&](Sum s, Index part) { return load(sums + s * stride + hop + part * hops); };
            const Floats scale = Floats{} + 1 / float(period);
            const Complex a = { of(sum_re, 0), of(sum_im, 0) }, b = { of(sum_re, 1), of(sum_im, 1) },
                          c = { of(sum_re, 2), of(sum_im, 2) };
            Complex match = { of(lagged_re, 0) - of(lagged_re, 1), of(lagged_im, 0) - of(lagged_im, 1) };
            match.add_conj<-1>(b * scale, a);
            match.add_conj(c * scale, b);
            const auto power = [](const Complex& x) { return x.re * x.re + x.im * x.im; };
            const Floats raw = (of(energy, 0) + of(energy, 2)) / 2 + of(energy, 1);
            // What rounding leaves of a constant input stays far below the 1e-4.
            const Floats total =
                raw * 1.0001f - ((power(a) + power(c)) / 2 + power(b)) * scale;
            const auto usable = (total > 1e-36f) & (total < 1e36f);
            const Floats inverse = 1 / total;
            const Floats re = usable ? match.re * inverse : Floats{}, im = usable ? match.im * inverse : Floats{};
            const Floats pairs[2] = { shuffle(re, im, [](int i) { return i / 2 + i % 2 * lanes; }),
                                      shuffle(re, im, [](int i) { return (lanes + i) / 2 + i % 2 * lanes; }) };
            float* to = out + 2 * (first + hop);
            outputs - hop >= lanes ? std::memcpy(to, pairs, sizeof pairs) : std::memcpy(to, pairs, 8 * (outputs - hop));
        }
    }
}

Index local_peaks(const PeakSearch& job)
{
    Buffer<float> strength(job.length);
    for (Index row = 0; row < job.rows; ++row) {
        const float* __restrict x = job.in + 2 * row * job.length;
        float* __restrict sums = strength;
        for (Index i = 0; i < job.length; ++i)
            sums[i] += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1];
    }
    Index count = 0;
    for (Index i = job.begin; i < job.end; ++i) {
        const float own = strength[i];
        if (!(own > job.threshold))
            continue;
        Index clear = 1;
        while (clear <= job.reach && (i < clear || strength[i - clear] < own) &&
               (i + clear >= job.length || strength[i + clear] <= own))
            ++clear;
        if (clear > job.reach) {
            job.found[count++] = i;
            i += job.reach;
        }
    }
    return count;
}

} // namespace zakotfs::ZAKOTFS_ISA

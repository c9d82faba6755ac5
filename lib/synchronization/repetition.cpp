// The burst detector's first stage, which sees every sample.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index chunk = 512; // outputs

enum Sum { sum_re, sum_im, energy, lagged_re, lagged_im, sum_count };

// Sums over `lanes` hops of samples, one hop a lane. `lagged` is x[n + period] conj(x[n]).
void hop_sums(const float* in, Index period, Floats* out)
{
    const auto split = [&](const float* from) {
        const Floats a = load(from), b = load(from + lanes);
        return Complex{ evens(a, b), odds(a, b) };
    };
    Floats sums[sum_count][lanes];
    for (Index hop = 0; hop < lanes; ++hop) {
        Floats own[sum_count] = {};
        for (Index n = hop * repetition_hop; n < (hop + 1) * repetition_hop; n += lanes) {
            const Complex x = split(in + 2 * n), later = split(in + 2 * (n + period));
            own[sum_re] += x.re;
            own[sum_im] += x.im;
            own[energy] += x.re * x.re + x.im * x.im;
            own[lagged_re] += later.re * x.re + later.im * x.im;
            own[lagged_im] += later.im * x.re - later.re * x.im;
        }
        for (Index s = 0; s < sum_count; ++s)
            sums[s][hop] = own[s];
    }
    for (Index s = 0; s < sum_count; ++s) {
        Floats* v = sums[s];
        for (Index left = lanes / 2; left; left /= 2)
            for (Index i = 0; i < left; ++i)
                v[i] = evens(v[2 * i], v[2 * i + 1]) + odds(v[2 * i], v[2 * i + 1]);
        out[s] = v[0];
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
            Floats some[sum_count];
            hop_sums(from, period, some);
            for (Index s = 0; s < sum_count; ++s)
                store(sums + s * stride + hop, some[s]);
        }
        for (Index s = 0; s < sum_count; ++s)
            for (Index hop = 0; hop < outputs + 2 * hops; hop += lanes) {
                Floats whole = {};
                for (Index i = 0; i < hops; ++i)
                    whole += load(sums + s * stride + hop + i);
                store(sums + s * stride + hop, whole);
            }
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
            const Floats re = usable ? match.re / total : Floats{}, im = usable ? match.im / total : Floats{};
            for (Index i = 0; i < smaller(lanes, outputs - hop); ++i) {
                out[2 * (first + hop + i)] = re[i];
                out[2 * (first + hop + i) + 1] = im[i];
            }
        }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

// The second stage of air format 2's frame detector.
#include "fft.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

using namespace turbo;

void test_preambles(const PreambleTest& job)
{
    [[maybe_unused]] const FlushDenormals flush;
    constexpr Index kept = 8;
    const Index period = job.period, bins = job.bins, shifts = 2 * job.reach + 1, span = bins + shifts - 1;
    const Fft<4> wide(period), narrow(bins);
    Buffer<Complex> work(period), responses(job.antennas * bins);
    Buffer<Floats> strength(bins);
    Buffer<Index> wide_places(span), narrow_places(bins);
    Matrix phases(job.antennas, span), combined(1, period);
    for (Index i = 0; i < span; ++i)
        wide_places[i] = wide.place((i - bins / 2 - job.reach) & (period - 1));
    for (Index i = 0; i < bins; ++i)
        narrow_places[i] = narrow.place(i ^ bins / 2);

    for (Index c = 0; c < job.count; ++c) {
        for (Index antenna = 0; antenna < job.antennas; ++antenna) {
            const float* in = job.in + 6 * period * (c * job.antennas + antenna);
            Complex sum = {};
            for (Index n = 0; n < 3 * period; n += lanes)
                sum = sum + complex_at(in + 2 * n) * (1 / float(3 * period));
            const Complex mean = { all(total(sum.re)), all(total(sum.im)) };
            const auto part = [&](Index which, Index n) { return complex_at(in + 2 * (which * period + n)) - mean; };
            const Scalar second = turn(-job.cycles[c] * double(period)), third = second * second;
            Oscillator carrier(-job.cycles[c], 0);
            for (Index n = 0; n < period; n += lanes)
                combined.put(0, n, times(part(0, n) + part(1, n) * second - part(2, n) * third, carrier.next()));
            wide.forward([&](Index n) { return Complex{ all(combined.re()[n]), all(combined.im()[n]) }; }, work);
            // Only the phases are tested, so that the spectrum of what is not a preamble cannot matter.
            for (Index i = 0; i < span; ++i) {
                const Scalar value = { work[wide_places[i]].re[0], work[wide_places[i]].im[0] };
                phases.set(antenna, i, value * (1 / (float(bins) * __builtin_sqrtf(value.power() + 1e-37f))));
            }
        }

        double* out = job.out + 6 * c;
        std::memset(out, 0, 6 * sizeof *out);
        float best = 0;
        const float* weights = job.weights + c * job.antennas;
        for (Index first = 0; first < shifts; first += lanes) {
            strength.clear();
            for (Index antenna = 0; antenna < job.antennas; ++antenna) {
                for (Index i = 0; i < bins; ++i)
                    work[narrow_places[i]] = phases.get(antenna, first + i) * job.signs[i ^ bins / 2];
                const auto keep = [&](Index d, const Complex& value) {
                    responses[antenna * bins + d] = value;
                    strength[d] += weights[antenna] * power(value);
                };
                narrow.inverse(work, keep, work);
            }
            Floats tops[kept] = {}, where = {}, score = {}, sum = {}, shares[4] = {};
            for (Index d = 0; d < bins; ++d) {
                Floats value = strength[d];
                where = value > tops[0] ? all(float(d)) : where;
#pragma GCC unroll 8
                for (Floats& top : tops) {
                    const Floats lower = at_most(top, value);
                    top = at_least(top, value), value = lower;
                }
            }
            for (Index i = 0, test = 0; i < kept; ++i) {
                sum += tops[i];
                if (i + 1 == 2 << test)
                    shares[test++] = sum;
            }
            Floats held = all(-float(job.window) / float(bins));
            for (Index d = 0; d < job.window; ++d)
                held += strength[d];
            for (Index d = 0; d < bins; ++d)
                shares[3] = at_least(shares[3], held += strength[(d + job.window) & (bins - 1)] - strength[d]);
            for (Index test = 0; test < 4; ++test)
                score = at_least(score, shares[test] / job.thresholds[test]);
            for (Index lane = 0; lane < smaller(lanes, shifts - first); ++lane) {
                if (!(score[lane] > best))
                    continue;
                // Between two taps of a sinc, the path lies at h1 / (h0 + h1).
                const Index d = Index(where[lane]);
                const Index side = strength[(d + 1) % bins][lane] > strength[wrap(d - 1, bins)][lane] ? 1 : -1;
                float along = 0, whole = 1e-30f;
                for (Index antenna = 0; antenna < job.antennas; ++antenna) {
                    const Complex &at = responses[antenna * bins + d], &next = responses[antenna * bins + wrap(d + side, bins)];
                    const Scalar h0 = { at.re[lane], at.im[lane] }, h1 = { next.re[lane], next.im[lane] };
                    along += weights[antenna] * (h1 * (h0 + h1).conj()).re;
                    whole += weights[antenna] * (h0 + h1).power();
                }
                const float delay = float(d) + float(side) * at_most(at_least(along / whole, 0), 0.5f);
                best = score[lane];
                out[0] = double(first + lane - job.reach);
                out[1] = __builtin_remainder(delay, double(bins));
                for (Index test = 0; test < 4; ++test)
                    out[2 + test] = shares[test][lane];
            }
        }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

// Sums over several antennas, on interleaved samples.
#include "algebra.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {

using namespace turbo;

namespace {

Floats alternating() { return shuffle(all(-1), all(1), [](int i) { return i % 2 * lanes; }); }

// The next floats of a row, filled up with `rest`.
[[gnu::always_inline]] inline Floats next(const float* from, Index left, Floats rest = Floats{})
{
    if (left >= lanes)
        return load(from);
    for (Index i = 0; i < left; ++i)
        rest[i] = from[i];
    return rest;
}

} // namespace

void covariances(const Stretches& job, float* out)
{
    const Index antennas = job.antennas, floats = 2 * job.length;
    const Floats signs = alternating();
    for (Index c = 0; c < job.count; ++c, out += 2 * antennas * antennas) {
        const auto row = [&](Index antenna) { return job.samples + 2 * (antenna * job.pitch + job.starts[c]); };
        Floats means[most_antennas];
        for (Index a = 0; a < antennas; ++a) {
            Floats sum = {};
            for (Index i = 0; i < floats; i += lanes)
                sum += next(row(a) + i, floats - i);
            const float whole = total(sum), difference = total(sum * signs);
            means[a] = (whole + difference * signs) / float(floats);
        }
        for (Index a = 0; a < antennas; ++a)
            for (Index b = 0; b <= a; ++b) {
                Floats along = {}, across = {};
                for (Index i = 0; i < floats; i += lanes) {
                    const Floats x = next(row(a) + i, floats - i, means[a]) - means[a];
                    const Floats y = next(row(b) + i, floats - i, means[b]) - means[b];
                    along += x * y, across += x * swap_pairs(y);
                }
                float *lower = out + 2 * (a * antennas + b), *upper = out + 2 * (b * antennas + a);
                lower[0] = upper[0] = total(along) / float(job.length);
                lower[1] = a == b ? 0 : total(across * signs) / float(job.length);
                upper[1] = -lower[1];
            }
    }
}

void combine(const Stretches& job, const float* matrices, float* out)
{
    const Index antennas = job.antennas, floats = 2 * job.length;
    const Floats signs = alternating();
    for (Index c = 0; c < job.count; ++c)
        for (Index to = 0; to < antennas; ++to) {
            const float* weights = matrices + 2 * (c * antennas + to) * antennas;
            float* row = out + (to * job.count + c) * floats;
            for (Index i = 0; i < floats; i += lanes) {
                Floats along = {}, across = {};
                for (Index from = 0; from < antennas; ++from) {
                    const Floats x = next(job.samples + 2 * (from * job.pitch + job.starts[c]) + i, floats - i);
                    along += x * weights[2 * from], across += x * weights[2 * from + 1];
                }
                const Floats value = along + swap_pairs(across) * signs;
                if (floats - i >= lanes)
                    store(row + i, value);
                else
                    for (Index lane = 0; lane < floats - i; ++lane)
                        row[i + lane] = value[lane];
            }
        }
}

} // namespace zakotfs::ZAKOTFS_ISA

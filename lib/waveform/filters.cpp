// Filters with real taps on complex samples: pulse shaping, matched filtering and multipath.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index unroll = 8;
constexpr Index group = unroll * lanes / 2; // complex samples that one pass of fir() gives
constexpr Index chunk = 1024;               // complex samples, a multiple of group

// out[n] (+)= sum_t taps[t * step] in[n + t], for n up to count rounded up to whole groups.
void fir(const float* in, const float* taps, Index step, Index width, Index count, bool add,
         float* out)
{
    for (Index n = 0; n < 2 * count; n += 2 * group) {
        Floats sum[unroll];
        for (Index i = 0; i < unroll; ++i)
            sum[i] = add ? load(out + n + i * lanes) : Floats{};
        for (Index t = 0; t < width; ++t)
            for (Index i = 0; i < unroll; ++i)
                sum[i] += taps[t * step] * load(in + n + 2 * t + i * lanes);
        for (Index i = 0; i < unroll; ++i)
            store(out + n + i * lanes, sum[i]);
    }
}

// The two phases of an interpolation by 2 from the same loads, in the order in which they are sent:
// out[2 n + p] = sum_t taps[p][t] in[n + t], for n up to count rounded up to whole groups.
void fir_pair(const float* in, const float* taps, Index width, Index count, float* out)
{
    constexpr Index ways = unroll / 2;
    for (Index n = 0; n < 2 * count; n += ways * lanes) {
        Floats first[ways] = {}, second[ways] = {};
        // Most loads span two cache lines and are slow. Taps a vector apart share all of theirs but one.
        for (Index start = 0; start < smaller(lanes / 2, width); ++start) {
            const float* from = in + n + 2 * start;
            Floats x[ways];
            for (Index i = 1; i < ways; ++i, from += lanes)
                x[i] = load(from);
            for (Index t = start; t < width; t += lanes / 2, from += lanes)
                for (Index i = 0; i < ways; ++i) {
                    x[i] = i + 1 < ways ? x[i + 1] : load(from);
                    first[i] += taps[t] * x[i];
                    second[i] += taps[width + t] * x[i];
                }
        }
        const auto low = [](int k) { return k / 4 * 2 + k % 2 + (k & 2 ? int(lanes) : 0); };
        const auto high = [low](int k) { return low(k) + int(lanes) / 2; };
        for (Index i = 0; i < ways; ++i) {
            store(out + 2 * (n + i * lanes), shuffle(first[i], second[i], low));
            store(out + 2 * (n + i * lanes) + lanes, shuffle(first[i], second[i], high));
        }
    }
}

// to[i] = in[start + i * step] - offset where that lies in the input, and zero elsewhere.
void fetch(const float* __restrict in, Index length, Index start, Index step, Index count,
           const float* offset, float* __restrict to)
{
    const Index begin = smaller(count, start < 0 ? (step - 1 - start) / step : 0);
    const Index end = larger(begin, smaller(count, (length - start + step - 1) / step));
    const float re = offset[0], im = offset[1];
    const auto copy = [&](Index constant_step) {
        for (Index i = begin; i < end; ++i) {
            to[2 * i] = in[2 * (start + i * constant_step)] - re;
            to[2 * i + 1] = in[2 * (start + i * constant_step) + 1] - im;
        }
    };
    std::memset(to, 0, 8 * begin);
    step == 1 ? copy(1) : step == 2 ? copy(2) : copy(step);
    std::memset(to + 2 * end, 0, 8 * (count - end));
}

constexpr float no_offset[2] = {};

// out[n] += gain exp(j step (first + n)) in[n]
void rotate_add(const float* in, const float* gain, double step, Index first, Index count, float* out)
{
    // Two phasors run side by side, because each waits for its own last product.
    constexpr Index ways = 2;
    const double turn_re = __builtin_cos(step), turn_im = __builtin_sin(step);
    const double c = __builtin_cos(step * double(first)), s = __builtin_sin(step * double(first));
    double re = gain[0] * c - gain[1] * s, im = gain[0] * s + gain[1] * c;
    float cosines[ways * lanes], sines[ways * lanes], signs[lanes];
    for (Index i = 0; i < ways * lanes; i += 2) {
        cosines[i] = cosines[i + 1] = float(re);
        sines[i] = -(sines[i + 1] = float(im));
        signs[i % lanes] = -(signs[i % lanes + 1] = 1);
        const double next = re * turn_re - im * turn_im;
        im = re * turn_im + im * turn_re;
        re = next;
    }
    Floats cosine[ways] = { load(cosines), load(cosines + lanes) };
    Floats sine[ways] = { load(sines), load(sines + lanes) };
    const float leap_re = float(__builtin_cos(step * (ways * lanes / 2)));
    const Floats leap_im = load(signs) * float(__builtin_sin(step * (ways * lanes / 2)));
    for (Index n = 0; n < 2 * count; n += ways * lanes)
        for (Index w = 0; w < ways; ++w) {
            const Floats x = load(in + n + w * lanes);
            float* to = out + n + w * lanes;
            store(to, load(to) + x * cosine[w] + swap_pairs(x) * sine[w]);
            const Floats next = cosine[w] * leap_re - sine[w] * leap_im;
            sine[w] = sine[w] * leap_re + cosine[w] * leap_im;
            cosine[w] = next;
        }
}

} // namespace

void multipath(const Multipath& job)
{
    Buffer<float> in(2 * (chunk + job.width)), delayed(2 * chunk), sum(2 * chunk);
    for (Index row = 0; row < job.rows; ++row)
        for (Index first = 0; first < job.count; first += chunk) {
            const Index count = smaller(chunk, job.count - first);
            std::memset(sum, 0, 8 * round_up(count, group));
            for (Index p = row * job.paths; p < (row + 1) * job.paths; ++p) {
                const float* taps = job.taps + p * job.width;
                // The sinusoids of one fading path share a delay, and so its filter.
                if (p == row * job.paths || job.starts[p] != job.starts[p - 1] ||
                    std::memcmp(taps, taps - job.width, 4 * job.width)) {
                    fetch(job.in, job.length, job.starts[p] + first, 1, count + job.width - 1,
                          job.offsets + 2 * row, in);
                    fir(in, taps, 1, job.width, count, false, delayed);
                }
                rotate_add(delayed, job.gains + 2 * p, job.steps[p], first, count, sum);
            }
            std::memcpy(job.out + 2 * (row * job.count + first), sum, 8 * count);
        }
}

void filter_fold(const FilterFold& job)
{
    Buffer<float> in(2 * (chunk + job.width)), sum(2 * chunk);
    for (Index frame = 0; frame < job.frames; ++frame)
        for (Index first = 0; first < job.count; first += chunk) {
            const Index count = smaller(chunk, job.count - first);
            for (Index phase = 0; phase < smaller(job.factor, job.width); ++phase) {
                const Index width = (job.width - phase + job.factor - 1) / job.factor;
                fetch(job.in, job.length, frame * job.hop + first * job.factor + phase, job.factor,
                      count + width - 1, no_offset, in);
                fir(in, job.taps + phase, job.factor, width, count, phase > 0, sum);
            }
            Index at = wrap(job.first + first, job.period);
            for (Index n = 0; n < count; at = 0) {
                float* __restrict to = job.out + 2 * (frame * job.period + at);
                const float* __restrict from = sum + 2 * n;
                const float* __restrict window = job.window + first + n;
                const Index run = smaller(count - n, job.period - at);
                for (Index i = 0; i < run; ++i) {
                    to[2 * i] += window[i] * from[2 * i];
                    to[2 * i + 1] += window[i] * from[2 * i + 1];
                }
                n += run;
            }
        }
}

void interpolate(const float* in, Index count, const float* taps, Index width, Index factor,
                 float* out)
{
    const Index total = (count - 1) * factor + width, longest = (width + factor - 1) / factor;
    Buffer<float> padded(2 * (chunk + longest)), sum(4 * chunk), pair(2 * longest);
    for (Index t = 0; factor == 2 && t < width; ++t)
        pair[t % 2 * longest + longest - 1 - t / 2] = taps[t];
    for (Index first = 0; first * factor < total; first += chunk) {
        fetch(in, count, first - longest + 1, 1, chunk + longest - 1, no_offset, padded);
        if (factor == 2) {
            const Index outputs = smaller(2 * chunk, total - 2 * first);
            fir_pair(padded, pair, longest, (outputs + 1) / 2, sum);
            std::memcpy(out + 4 * first, sum, 8 * outputs);
            continue;
        }
        for (Index phase = 0; phase < factor; ++phase) {
            const Index used = (width - phase + factor - 1) / factor;
            const Index outputs = smaller(chunk, (total - phase + factor - 1) / factor - first);
            fir(padded + 2 * (longest - used), taps + phase + (used - 1) * factor, -factor, used,
                outputs, false, sum);
            for (Index n = 0; n < outputs; ++n)
                std::memcpy(out + 2 * ((first + n) * factor + phase), sum + 2 * n, 8);
        }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

// A tap's gain is a sum of many slow sinusoids. Over a span of samples that sum is one short Taylor
// series, so a sample costs the same however many sinusoids there are.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index unroll = 8;
constexpr Index per_vector = lanes / 2;
constexpr Index group = unroll * per_vector; // complex samples that are worked on together
constexpr Index shortest_span = 64, longest_span = 2048;
// Radians from a span's middle to its end. Beyond it, the series' terms cancel too much for floats.
constexpr double widest_turn = 4;
constexpr double tolerance = 1e-6;
constexpr Index most_terms = 24;

using Group = Floats[unroll];

// With no terms, the sinusoids are too fast for a series.
struct Plan {
    Index span, terms;
};

Plan make_plan(const double* steps, Index paths)
{
    double fastest = 0;
    for (Index p = 0; p < paths; ++p)
        fastest = __builtin_fmax(fastest, __builtin_fabs(steps[p]));
    Index span = longest_span, terms = 1;
    while (span > shortest_span && fastest * double(span / 2) > widest_turn)
        span /= 2;
    const double turn = fastest * double(span / 2);
    if (turn > widest_turn)
        return { longest_span, 0 };
    for (double next = turn; next > tolerance; next *= turn / double(terms))
        ++terms;
    return { span, terms };
}

// The filter's output for one group. Taps that lie a vector apart share their loads.
inline void filter(const float* in, const float* taps, Index width, Group& sum)
{
    constexpr Index shared = 3;
    static_assert(delay_line_step % (shared * per_vector) == 0);
    for (Index i = 0; i < unroll; ++i)
        sum[i] = Floats{};
    for (Index base = 0; base < width; base += shared * per_vector)
        for (Index t = base; t < base + per_vector; ++t) {
#pragma GCC unroll 16
            for (Index j = 0; j < unroll + shared - 1; ++j) {
                Floats x = load(in + 2 * t + j * lanes);
#if defined(__AVX2__)
                // Left alone, GCC loads it again for each product, and most loads straddle cache lines.
                asm("" : "+v"(x));
#endif
#pragma GCC unroll 4
                for (Index q = 0; q < shared; ++q)
                    if (j >= q && j - q < unroll)
                        sum[j - q] += taps[t + q * per_vector] * x;
            }
        }
}

// The one tap that counts in the filter of a whole delay, or -1 for any other filter.
Index only_tap(const float* taps, Index width)
{
    const Index middle = width / 2 - 1;
    for (Index t = 0; t < width; ++t)
        if (!(__builtin_fabsf(taps[t] - float(t == middle)) < 1e-12f))
            return -1;
    return middle;
}

// One tap of one link. Its gains are those at the span's middle.
struct Tap {
    const double* gains;
    const double* steps;
    Index paths;

    // Coefficients in x = (n - middle) / half, as a vector of (real, imaginary) pairs each.
    void expand(Index half, Index terms, Floats* series) const
    {
        double sums[2 * most_terms] = {}, factorial = 1;
        for (Index p = 0; p < paths; ++p) {
            double re = gains[2 * p], im = gains[2 * p + 1];
            const double turn = steps[p] * double(half);
            for (Index k = 0; k < terms; ++k) {
                sums[2 * k] += re;
                sums[2 * k + 1] += im;
                const double next = -im * turn;
                im = re * turn;
                re = next;
            }
        }
        for (Index k = 0; k < terms; factorial *= double(++k))
            series[k] = shuffle(Floats{} + float(sums[2 * k] / factorial),
                                Floats{} + float(sums[2 * k + 1] / factorial),
                                [](int i) { return i % 2 * lanes; });
    }

    // The gain at every sample of the span, sinusoid by sinusoid.
    void tabulate(Index half, float* table) const
    {
        std::memset(table, 0, 16 * half);
        for (Index p = 0; p < paths; ++p) {
            const double c = __builtin_cos(steps[p] * double(half)), s = __builtin_sin(steps[p] * double(half));
            const double turn_re = __builtin_cos(steps[p]), turn_im = __builtin_sin(steps[p]);
            double re = gains[2 * p] * c + gains[2 * p + 1] * s, im = gains[2 * p + 1] * c - gains[2 * p] * s;
            for (Index n = 0; n < 2 * half; ++n) {
                table[2 * n] += float(re);
                table[2 * n + 1] += float(im);
                const double next = re * turn_re - im * turn_im;
                im = re * turn_im + im * turn_re;
                re = next;
            }
        }
    }
};

inline void evaluate(const Floats* series, Index terms, const float* x, Group& gain)
{
    for (Index i = 0; i < unroll; ++i)
        gain[i] = series[terms - 1];
    for (Index k = terms - 2; k >= 0; --k)
        for (Index i = 0; i < unroll; ++i)
            gain[i] = gain[i] * load(x + i * lanes) + series[k];
}

// sum += gain * x
inline void add_product(const Group& gain, const Group& x, float* sum)
{
    const Floats signs = shuffle(Floats{} - 1, Floats{} + 1, [](int i) { return i % 2 * lanes; });
    for (Index i = 0; i < unroll; ++i) {
        const Floats re = shuffle(gain[i], gain[i], [](int lane) { return lane & ~1; });
        const Floats im = shuffle(gain[i], gain[i], [](int lane) { return lane | 1; });
        store(sum + i * lanes, load(sum + i * lanes) + re * x[i] + im * signs * swap_pairs(x[i]));
    }
}

// Samples first to first + count - 1 of the input: in place, or at its ends as a padded copy.
const float* window(const float* in, Index length, Index first, Index count, float* spare)
{
    if (first >= 0 && first + count <= length)
        return in + 2 * first;
    std::memset(spare, 0, 8 * count);
    if (const Index begin = larger(first, 0), end = smaller(first + count, length); begin < end)
        std::memcpy(spare + 2 * (begin - first), in + 2 * begin, 8 * (end - begin));
    return spare;
}

// A link that sends in bursts is mostly zeros.
bool silent(const float* in, Index count)
{
    return in[0] == 0 && in[1] == 0 && !std::memcmp(in, in + 2, 8 * (count - 1));
}

} // namespace

void delay_line(const DelayLine& job)
{
    [[maybe_unused]] const FlushDenormals flush;
    const Index paths = job.bounds[job.delays], links = job.outputs * job.inputs, stop = job.start + job.count;
    const auto [span, terms] = make_plan(job.steps, paths);
    const Index half = span / 2;
    Buffer<float> spare(2 * (span + job.width)), sums(2 * span * job.outputs), ramp(2 * span);
    Buffer<float> tables(terms ? 0 : 2 * span * job.outputs);
    Buffer<Floats> series(terms * job.outputs);
    Buffer<double> gains(2 * links * paths);
    for (int n = 0; n < 2 * int(span); ++n)
        ramp[n] = float(n / 2 - int(half)) * (1 / float(half));

    // Spans and groups lie on a fixed raster, so that it does not matter where a call begins.
    for (Index base = job.start - wrap(job.start, span); base < stop; base += span) {
        const Index from = larger(job.start - base, 0), to = smaller(stop - base, span);
        const Index begin = from / group * group, end = round_up(to, group);
        for (Index p = 0; p < paths; ++p) {
            const double angle = job.steps[p] * double(base + half);
            const double c = __builtin_cos(angle), s = __builtin_sin(angle);
            for (Index at = 2 * p; at < 2 * links * paths; at += 2 * paths) {
                gains[at] = job.gains[at] * c - job.gains[at + 1] * s;
                gains[at + 1] = job.gains[at] * s + job.gains[at + 1] * c;
            }
        }
        sums.clear();
        for (Index i = 0; i < job.inputs; ++i)
            for (Index d = 0; d < job.delays; ++d) {
                const Index needed = end - begin + job.width - 1;
                const float* in =
                    window(job.in[i], job.lengths[i], base + begin + job.firsts[d] - job.origin, needed, spare);
                if (silent(in, needed))
                    continue;
                for (Index r = 0; r < job.outputs; ++r) {
                    const Index p = job.bounds[d];
                    const Tap tap{ gains + 2 * ((r * job.inputs + i) * paths + p), job.steps + p,
                                   job.bounds[d + 1] - p };
                    terms ? tap.expand(half, terms, series + r * terms) : tap.tabulate(half, tables + 2 * r * span);
                }
                const float* taps = job.filters + d * job.width;
                const Index whole = only_tap(taps, job.width);
                for (Index n = begin; n < end; n += group) {
                    Group delayed, gain;
                    if (whole < 0)
                        filter(in + 2 * (n - begin), taps, job.width, delayed);
                    else
                        for (Index v = 0; v < unroll; ++v)
                            delayed[v] = load(in + 2 * (n - begin + whole) + v * lanes);
                    for (Index r = 0; r < job.outputs; ++r) {
                        if (terms)
                            evaluate(series + r * terms, terms, ramp + 2 * n, gain);
                        else
                            for (Index v = 0; v < unroll; ++v)
                                gain[v] = load(tables + 2 * (r * span + n) + v * lanes);
                        add_product(gain, delayed, sums + 2 * (r * span + n));
                    }
                }
            }
        for (Index r = 0; r < job.outputs; ++r)
            std::memcpy(job.out + 2 * (r * job.count + base + from - job.start), sums + 2 * (r * span + from),
                        8 * (to - from));
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

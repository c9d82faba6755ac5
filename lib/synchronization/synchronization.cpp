// What the synchronizer measures on each burst. In NumPy these are a hundred small calls a frame.
#include "../simd.h"
#include "../waveform/kernels.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr double two_pi = 6.283185307179586;

struct Pair {
    float re, im;

    Pair operator+(Pair b) const { return { re + b.re, im + b.im }; }
    Pair operator-(Pair b) const { return { re - b.re, im - b.im }; }
    Pair operator*(Pair b) const { return { re * b.re - im * b.im, re * b.im + im * b.re }; }
    Pair operator*(float b) const { return { re * b, im * b }; }
    Pair conj() const { return { re, -im }; }
    float power() const { return re * re + im * im; }
};

Pair phasor(double cycles)
{
    return { float(__builtin_cos(two_pi * cycles)), float(__builtin_sin(two_pi * cycles)) };
}

float* floats(Pair* pairs) { return &pairs->re; }

// Running sums of samples and of their power.
struct Moments {
    Floats sums = {}, squares = {};
    Pair rest = {};
    float rest_squares = 0;
    Index count = 0;

    void add(const Pair* samples, Index length)
    {
        Index i = 0;
        // Several vectors a step, so that the sums need not wait for each other.
        for (; i + 2 * lanes <= length; i += 2 * lanes) {
            const float* from = &samples[i].re;
            const Floats a = load(from), b = load(from + lanes), c = load(from + 2 * lanes),
                         d = load(from + 3 * lanes);
            sums += (a + b) + (c + d);
            squares += (a * a + b * b) + (c * c + d * d);
        }
        for (; 2 * i + lanes <= 2 * length; i += lanes / 2) {
            const Floats x = load(&samples[i].re);
            sums += x;
            squares += x * x;
        }
        for (; i < length; ++i) {
            rest = rest + samples[i];
            rest_squares += samples[i].power();
        }
        count += length;
    }

    Pair total() const
    {
        Pair sum = rest;
        for (Index i = 0; i < lanes; i += 2)
            sum = sum + Pair{ sums[i], sums[i + 1] };
        return sum;
    }

    float energy() const
    {
        float sum = rest_squares;
        for (Index i = 0; i < lanes; ++i)
            sum += squares[i];
        return sum;
    }
};

// The three periods, less their mean and their fine carrier offset, added up with their signs.
void combine_periods(const Pair* samples, Index period, double cycles, Pair* out, Index stride)
{
    Moments all;
    all.add(samples, 3 * period);
    const Pair mean = all.total() * (1 / float(all.count)), step = phasor(-cycles);
    const Pair second = phasor(-cycles * double(period)), third = second * second;
    Pair turn = { 1, 0 };
    for (Index n = 0; n < period; ++n, turn = turn * step)
        out[n * stride] = turn * (samples[n] - mean + (samples[period + n] - mean) * second -
                                  (samples[2 * period + n] - mean) * third);
}

float lower_quartile(const float* values, Index count)
{
    float best = values[0];
    for (Index i = 0; i < count; ++i) {
        Index below = 0, equal = 0;
        for (Index k = 0; k < count; ++k) {
            below += values[k] < values[i];
            equal += values[k] == values[i];
        }
        if (below <= count / 4 && count / 4 < below + equal)
            best = values[i];
    }
    return best;
}

// The first place of the greatest value, for values that are not negative.
Index place_of_greatest(const float* values, Index count)
{
    Floats most = {};
    Index i = 0;
    for (; i + lanes <= count; i += lanes)
        most = load(values + i) > most ? load(values + i) : most;
    float greatest = 0;
    for (Index lane = 0; lane < lanes; ++lane)
        greatest = most[lane] > greatest ? most[lane] : greatest;
    for (; i < count; ++i)
        greatest = values[i] > greatest ? values[i] : greatest;
    for (i = 0; i < count - 1 && values[i] < greatest;)
        ++i;
    return i;
}

} // namespace

void match_preamble(const Match& job)
{
    const Index bins = job.bins, period = job.period, shifts = 2 * job.reach + 1;
    Buffer<Pair> spectra(period * job.count), tests(job.count * bins * shifts), best(bins * job.count);
    Buffer<Pair> phases(period + shifts);
    Buffer<float> strength((bins + job.window) * shifts + lanes), shares(bins * shifts + lanes);
    Buffer<Index> lags(job.count);
    const auto* samples = reinterpret_cast<const Pair*>(job.in);
    const auto bin = [&](Index k, Index shift) {
        return (period + (k < bins / 2 ? k : k - bins) + shift - job.reach) & (period - 1);
    };

    for (Index c = 0; c < job.count; ++c)
        combine_periods(samples + job.starts[c], period, job.cycles[c], spectra + c, job.count);
    zak(floats(spectra), 1, period, job.count, -1, floats(spectra));
    for (Index c = 0; c < job.count; ++c) {
        // Only the phases are tested, so that the spectrum of what is not a preamble cannot matter.
        for (Index k = 0; k < period + shifts; ++k)
            phases[k] = spectra[(k & (period - 1)) * job.count + c];
        for (Index k = 0; k < period + shifts; ++k)
            phases[k] = phases[k] * (1 / __builtin_sqrtf(float(bins) * (phases[k].power() + 1e-37f)));
        for (Index k = 0; k < bins; ++k) {
            const float* __restrict from = floats(phases + bin(k, 0));
            float* __restrict to = floats(tests + (k * job.count + c) * shifts);
            for (Index i = 0; i < 2 * shifts; ++i)
                to[i] = from[i] * job.sequence[k];
        }
    }
    zak(floats(tests), 1, bins, job.count * shifts, 1, floats(tests));

    const Index cells = bins * shifts;
    Buffer<float> powers(job.count * cells + lanes);
    for (Index i = 0; i < job.count * cells; ++i)
        powers[i] = tests[i].power();

    for (Index c = 0; c < job.count; ++c) {
        // Each row's last vector spills into the next row, which is written after it.
        for (Index k = 0; k < bins; ++k)
            for (Index i = 0; i < shifts; i += lanes)
                store(strength + k * shifts + i, load(powers + (k * job.count + c) * shifts + i));
        std::memcpy(strength + cells, strength, 4 * job.window * shifts);
        for (Index i = 0; i < cells; i += lanes) {
            Floats share = {};
            for (Index lag = 0; lag < job.window; ++lag)
                share += load(strength + i + lag * shifts);
            store(shares + i, share);
        }
        const Index top = place_of_greatest(shares, cells);
        lags[c] = top / shifts;
        job.out[3 * c] = shares[top];
        job.out[3 * c + 1] = double(top % shifts - job.reach);
        for (Index k = 0; k < bins; ++k)
            best[k * job.count + c] = spectra[bin(k, top % shifts) * job.count + c] * job.sequence[k];
    }
    zak(floats(best), 1, bins, job.count, 1, floats(best));

    for (Index c = 0; c < job.count; ++c) {
        double total = 1e-300, moment = 0;
        for (Index lag = lags[c] - 1; lag <= lags[c] + job.window; ++lag) {
            const double weight = best[wrap(lag, bins) * job.count + c].power();
            total += weight;
            moment += weight * double(lag);
        }
        job.out[3 * c + 2] = __builtin_remainder(moment / total, double(bins));
    }
}

void survey_frames(const Survey& job)
{
    const Index width = 2 * job.reach + 1;
    Buffer<float> strength(width);
    for (Index frame = 0; frame < job.count; ++frame) {
        const Pair* pulses = reinterpret_cast<const Pair*>(job.in) + job.starts[frame] + job.row / 2;
        double* out = job.out + 5 * frame;
        Moments all, near, empty;
        all.add(pulses - job.row / 2, job.rows * job.row);
        for (Index m = 0; m < job.rows && job.reach; ++m) {
            near.add(pulses + m * job.row - job.reach, width);
            empty.add(pulses + m * job.row - job.reach - job.quiet, job.quiet + 1);
            empty.add(pulses + m * job.row + job.reach, job.quiet + 1);
        }
        // The point pilot's spectrum is a comb, and one tooth may stand on DC. So it does not count.
        Pair dc = (all.total() - near.total()) * (1 / float(all.count - near.count));
        const float power = __builtin_fmaxf(all.energy() / float(all.count) - dc.power(),
                                            1e-6f * dc.power() + 1e-36f);
        if (job.reach) {
            // The data's own mean passes for DC too. The guard's empty ends tell them apart, as far
            // as the noise lets them.
            const Pair mean = empty.total() * (1 / float(empty.count));
            const float noise = __builtin_fmaxf(empty.energy() / float(empty.count) - mean.power(), 0);
            const float doubt = noise / power * job.data_symbols / float(empty.count);
            dc = dc + (mean - dc) * (1 / (1 + doubt));
        }
        out[0] = dc.re;
        out[1] = dc.im;
        out[2] = __builtin_sqrtf(power);
        out[3] = out[4] = 0;
        if (!job.reach)
            continue;

        strength.clear();
        Pair turn = {};
        for (Index m = 0; m < job.rows; ++m) {
            const Pair* pulse = pulses + m * job.row - job.reach;
            for (Index i = 0; i < width; ++i)
                strength[i] += (pulse[i] - dc).power();
            for (Index i = 0; i < width && m; ++i)
                turn = turn + (pulse[i] - dc) * (pulse[i - job.row] - dc).conj();
        }
        const float floor = 1.3f * lower_quartile(strength, width);
        double total = 1e-300;
        for (Index i = 0; i < width; ++i) {
            const double weight = __builtin_fmaxf(strength[i] - floor, 0);
            total += weight;
            out[3] += weight * double(i - job.reach);
        }
        out[3] /= total;
        out[4] = __builtin_atan2(turn.im, turn.re) / two_pi;
    }
}

void align_and_fold(const Multipath& align, const FilterFold& fold)
{
    Buffer<float> aligned(2 * align.count);
    Multipath one = align;
    FilterFold then = fold;
    one.rows = then.frames = 1;
    then.in = one.out = aligned;
    then.length = align.count;
    for (Index row = 0; row < align.rows; ++row) {
        multipath(one);
        std::memset(then.out, 0, 8 * fold.period);
        filter_fold(then);
        one.starts += 1, one.taps += align.width, one.gains += 2, one.steps += 1, one.offsets += 2;
        then.out += 2 * fold.period;
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

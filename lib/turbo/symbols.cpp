// Between the signal and the decoder: the Zak transform, LLRs and soft symbols.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {
namespace {

using Bytes = std::int8_t __attribute__((vector_size(lanes)));
using LooseBytes = std::int8_t __attribute__((vector_size(lanes), aligned(1), may_alias));
using Shorts = std::int16_t __attribute__((vector_size(2 * lanes)));

[[gnu::noinline]] Bytes load_last_bytes(const std::int8_t* from, Index count)
{
    Bytes bytes = {};
    std::memcpy(&bytes, from, count);
    return bytes;
}

[[gnu::noinline]] void store_last_bytes(std::int8_t* to, Index count, Bytes bytes) { std::memcpy(to, &bytes, count); }

[[gnu::always_inline]] inline Floats load_bytes(const std::int8_t* from, Index count)
{
    const Bytes bytes = count >= lanes ? *reinterpret_cast<const LooseBytes*>(from) : load_last_bytes(from, count);
    // GCC widens bytes in vectors only one step at a time.
    return __builtin_convertvector(__builtin_convertvector(__builtin_convertvector(bytes, Shorts), Ints), Floats);
}

[[gnu::always_inline]] inline void store_bytes(std::int8_t* to, Index count, Floats values)
{
    values = at_most(at_least(values, all(-127)), all(127));
    const Ints rounded = __builtin_convertvector(values + 128.5f, Ints) - 128;
    const Bytes bytes = __builtin_convertvector(__builtin_convertvector(rounded, Shorts), Bytes);
    if (count >= lanes)
        *reinterpret_cast<LooseBytes*>(to) = bytes;
    else
        store_last_bytes(to, count, bytes);
}

// For x up to 0, to within 0.01%.
Floats exponential(Floats x)
{
    const Floats shifted = at_least(x, all(-40)) * 1.442695f + 127;
    const Ints whole = __builtin_convertvector(shifted, Ints), bits = whole << 23;
    const Floats f = shifted - __builtin_convertvector(whole, Floats);
    Floats scale;
    std::memcpy(&scale, &bits, sizeof scale);
    return scale * (1 + f * (0.695557f + f * (0.226174f + f * 0.078141f)));
}

// Calls run(row, column, time, count) for each run of the window that lies in one delay period.
template <typename Run>
void each_run(const TurboTables& t, Run run)
{
    const Index window = t.length - t.body;
    for (Index done = 0; done < window;) {
        const Index at = wrap(done - window / 2, t.delay_bins * t.doppler_bins), column = at % t.delay_bins;
        const Index count = smaller(t.delay_bins - column, window - done);
        run(at / t.delay_bins, column, done, count);
        done += count;
    }
}

} // namespace

// The payload's symbols belong to the streams in turn.
Floats Frame::by_stream(const float* values) const
{
    Floats out;
    for (Index i = 0; i < lanes; ++i)
        out[i] = values[i % t.streams];
    return out;
}

void Frame::modulate()
{
    const Index n = t.doppler_bins;
    grid.clear();
    float *__restrict re = grid.re(), *__restrict im = grid.im();
    const float *__restrict from_re = belief.re(), *__restrict from_im = belief.im();
    const std::int32_t* __restrict at = places;
    for (Index i = 0; i < (believed ? t.symbols : 0); ++i)
        re[at[i]] = from_re[i], im[at[i]] = from_im[i];
    for (Index stream = 0; stream < t.streams; ++stream) {
        for (Index p = stream * t.pilot_rows; p < (stream + 1) * t.pilot_rows; ++p)
            grid.set(stream * n, (t.first_row + p) % t.delay_bins, scalar_at(t.chirps, p) * __builtin_sqrtf(float(n)));
        multiply(n, n, t.delay_bins, [&](Index m, Index l) { return zak_turns.at(m, l); }, rows_of(grid, stream * n),
                 into(rows_of_time));
        for (Index i = 0; i < t.body; ++i)
            line.set(0, i, scalar_at(t.lead, stream * t.body + i));
        each_run(t, [&](Index row, Index column, Index time, Index count) {
            for (const bool real : { true, false }) {
                float* __restrict to = (real ? line.re() : line.im()) + t.body + time;
                const float* __restrict from = (real ? rows_of_time.re(row) : rows_of_time.im(row)) + column;
                for (Index i = 0; i < count; ++i)
                    to[i] = from[i] * t.window[time + i];
            }
        });
        for (float* part : { line.re(), line.im() })
            std::memset(part + t.length, 0, 4 * ((columns - margin) * t.hop - t.length));
        Floats squares = {};
        for (Index i = t.body; i < t.length; i += lanes)
            squares += power(line.get(0, i));
        sent_power[stream] = total(squares) / float(t.length - t.body);
        to_segments(sent, stream);
    }
    pieces_kept.clear();
    modulated = true;
}

// From `line` to the stream's part of `grid`.
void Frame::demodulate(Index stream)
{
    each_run(t, [&](Index row, Index column, Index time, Index count) {
        // The window's first period sets the rows, and the rest folds onto them.
        const Index fresh = larger(smaller(t.delay_bins * t.doppler_bins - time, count), 0);
        for (const bool real : { true, false }) {
            float* __restrict to = (real ? rows_of_time.re(row) : rows_of_time.im(row)) + column;
            const float* __restrict from = (real ? line.re() : line.im()) + t.body + time;
            const float* __restrict weight = unfold.row(0) + time;
            for (Index i = 0; i < fresh; ++i)
                to[i] = from[i] * weight[i];
            for (Index i = fresh; i < count; ++i)
                to[i] += from[i] * weight[i];
        }
    });
    const Index n = t.doppler_bins;
    multiply(n, n, t.delay_bins, [&](Index l, Index m) { return zak_turns.at(l, m).conj(); }, rows_of(rows_of_time),
             into(grid, stream * n));
}

void Frame::calibrate(const float* header, float* out)
{
    const Index headers = t.streams * header_symbols;
    Floats squares = {};
    for (Index i = headers; i < t.symbols; i += lanes)
        squares += power(estimates.get(0, i));
    float scales[most_streams] = {};
    for (Index stream = 0; stream < t.streams; ++stream) {
        const auto error = [&](float scale) {
            float sum = 0;
            for (Index i = stream * header_symbols; i < (stream + 1) * header_symbols; ++i)
                sum += (estimates.at(0, i) * scale - scalar_at(header, i)).power();
            return at_least(sum / header_symbols, 1e-5f);
        };
        float strength = 0;
        for (Index i = stream; i < lanes; i += t.streams)
            strength += squares[i] * float(t.streams) / float(payload);
        // The less the error is known, the less the power tells of the gain.
        const float rough = error(1), size = __builtin_sqrtf(at_least(strength - rough, 0.25f));
        scales[stream] = 1 / (1 + (size - 1) / (1 + rough * rough / 0.09f));
        out[stream] = variance[stream] = error(scales[stream]);
    }
    const Floats mixed = by_stream(scales);
    for (Index i = 0; i < t.symbols; i += lanes)
        estimates.put(0, i, estimates.get(0, i) * (i < headers ? all(scales[i / header_symbols]) : mixed));
    for (Index i = 0; i < headers; ++i)
        sliced.set(0, i, scalar_at(header, i));
}

template <Index Bits>
void Frame::demap_bits(const float* points, float scale, std::int8_t* llrs)
{
    const Floats weight = scale / by_stream(variance);
    const Index count = payload;
    float levels[1 << Bits];
    std::memcpy(levels, points, sizeof levels);
    for (Index axis = 0; axis < 2; ++axis) {
        const float* values = (axis ? estimates.im() : estimates.re()) + t.symbols - count;
        for (Index i = 0; i < count; i += lanes) {
            const Floats y = load(values + i);
            Floats nearest[Bits][2];
            for (Index bit = 0; bit < Bits; ++bit)
                nearest[bit][0] = nearest[bit][1] = all(1e30f);
#pragma GCC unroll 16
            for (Index level = 0; level < 1 << Bits; ++level) {
                const Floats distance = (y - levels[level]) * (y - levels[level]);
#pragma GCC unroll 4
                for (Index bit = 0; bit < Bits; ++bit) {
                    Floats& least = nearest[bit][level >> (Bits - 1 - bit) & 1];
                    least = at_most(distance, least);
                }
            }
#pragma GCC unroll 4
            for (Index bit = 0; bit < Bits; ++bit)
                store_bytes(llrs + (2 * bit + axis) * count + i, count - i, (nearest[bit][1] - nearest[bit][0]) * weight);
        }
    }
}

void Frame::demap(const float* levels, Index bits, float scale, std::int8_t* llrs)
{
    constexpr decltype(&Frame::demap_bits<1>) ways[] = { &Frame::demap_bits<1>, &Frame::demap_bits<2>,
                                                         &Frame::demap_bits<3>, &Frame::demap_bits<4> };
    (this->*ways[bits - 1])(levels, scale, llrs);
}

// Each symbol's mean goes to `sliced`, and each stream's mean variance to `spread`.
template <Index Bits>
void Frame::slice(const float* points, const std::int8_t* priors, float scale, float* spread)
{
    const Floats weight = 1 / by_stream(variance);
    const Index count = payload, first = t.symbols - count;
    float levels[1 << Bits];
    std::memcpy(levels, points, sizeof levels);
    Floats sum = {};
    for (Index axis = 0; axis < 2; ++axis) {
        const float* values = (axis ? estimates.im() : estimates.re()) + first;
        float* means = (axis ? sliced.im() : sliced.re()) + first;
        for (Index i = 0; i < count; i += lanes) {
            const Floats y = load(values + i);
            Floats prior[Bits], metric[1 << Bits], best = all(-1e30f);
#pragma GCC unroll 4
            for (Index bit = 0; bit < Bits; ++bit)
                prior[bit] = load_bytes(priors + (2 * bit + axis) * count + i, count - i) * scale;
#pragma GCC unroll 16
            for (Index level = 0; level < 1 << Bits; ++level) {
                metric[level] = (y - levels[level]) * (levels[level] - y) * weight;
#pragma GCC unroll 4
                for (Index bit = 0; bit < Bits; ++bit)
                    if (level >> (Bits - 1 - bit) & 1)
                        metric[level] -= prior[bit];
                best = at_least(best, metric[level]);
            }
            Floats odds = {}, mean = {}, square = {};
#pragma GCC unroll 16
            for (Index level = 0; level < 1 << Bits; ++level) {
                const Floats own = exponential(metric[level] - best);
                odds += own, mean += own * levels[level], square += own * (levels[level] * levels[level]);
            }
            const Floats share = counting() < float(count - i) ? 1 / odds : Floats{};
            store(means + i, mean *= share);
            sum += square * share - mean * mean;
        }
    }
    for (Index i = 0; i < lanes; ++i)
        spread[i % t.streams] += sum[i] * float(t.streams) / float(count);
}

void Frame::feed_back(const float* levels, Index bits, const std::int8_t* priors, float scale, float damping,
                      float* doubt)
{
    [[maybe_unused]] const FlushDenormals flush;
    constexpr decltype(&Frame::slice<1>) ways[] = { &Frame::slice<1>, &Frame::slice<2>, &Frame::slice<3>,
                                                    &Frame::slice<4> };
    float shares[most_streams] = {};
    (this->*ways[bits - 1])(levels, priors, scale, shares);
    for (Index stream = 0; stream < t.streams; ++stream) {
        shares[stream] = at_most(at_least(shares[stream] / variance[stream], 1e-4f), 0.95f);
        const float fresh = variance[stream] * shares[stream] / (1 - shares[stream]);
        doubt[stream] = at_most(doubt[stream] + damping * (fresh - doubt[stream]), 1);
    }
    if (!believed)
        belief.clear();
    const Floats share = by_stream(shares), gain = damping / (1 - share);
    const Index headers = t.streams * header_symbols;
    for (Index i = 0; i < headers; i += lanes)
        belief.put(0, i, sliced.get(0, i));
    for (Index i = headers; i < t.symbols; i += lanes)
        belief.put(0, i, belief.get(0, i) * (1 - damping) + (sliced.get(0, i) - estimates.get(0, i) * share) * gain);
    modulated = cancelled = false;
    believed = true;
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

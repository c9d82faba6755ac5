// Soft Viterbi decoder for the K = 7 code (133, 171), terminated, one codeword a SIMD lane.
#include "../simd.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index words = 2 * lanes;
using Shorts = std::int16_t __attribute__((vector_size(2 * words)));
using Flags = std::uint16_t __attribute__((vector_size(2 * words)));

// A state is the last six bits, the newest lowest; these are 133 and 171 octal in that order.
constexpr unsigned generators[2] = { 0x6d, 0x4f };
constexpr int states = 64;

// Soft values are scaled to this mean and limit. Metrics then spread over less than 24 limits and
// move by 2 limits a step, so with one rebasing in 8 steps they stay inside 16 bits.
constexpr float soft_mean = 64, soft_limit = 511;

void quantize(const float* __restrict llrs, Index length, std::int16_t* __restrict out)
{
    Floats sums = {};
    Index i = 0;
    for (; i + lanes <= length; i += lanes)
        sums += load(llrs + i) < 0 ? -load(llrs + i) : load(llrs + i);
    float total = 1e-30f;
    for (; i < length; ++i)
        total += __builtin_fabsf(llrs[i]);
    for (i = 0; i < lanes; ++i)
        total += sums[i];
    const float scale = soft_mean * float(length) / total;
    for (i = 0; i < length; ++i) {
        float value = llrs[i] * scale;
        value = value < soft_limit ? value : soft_limit;
        value = value > -soft_limit ? value : -soft_limit;
        out[i] = std::int16_t(value);
    }
}

// Bit s % 16 of choices[s / 16] tells whether state s came from the upper half.
inline void advance(const Shorts* __restrict from, Shorts* __restrict to, Shorts first, Shorts second,
                    Flags* choices)
{
    const Shorts branch[4] = { first + second, second - first, first - second, -first - second };
#pragma GCC unroll 4
    for (int word = 0; word < states / 16; ++word) {
        Flags chosen = {};
#pragma GCC unroll 16
        for (int bit = 0; bit < 16; ++bit) {
            const unsigned s = 16 * word + bit;
            const Shorts match =
                branch[__builtin_parity(s & generators[0]) + 2 * __builtin_parity(s & generators[1])];
            const Shorts lower = from[s / 2] + match, upper = from[s / 2 + states / 2] - match;
            to[s] = upper > lower ? upper : lower;
            const std::uint16_t flag = std::uint16_t(1u << bit);
            chosen = upper > lower ? chosen + flag : chosen;
        }
        choices[word] = chosen;
    }
}

} // namespace

void viterbi(const Viterbi& job)
{
    Buffer<std::int16_t> row(job.row_length);
    Buffer<Shorts> soft(job.row_length), metrics(2 * states);
    Buffer<Flags> choices(job.steps * states / 16);
    for (Index first = 0; first < job.rows; first += words) {
        const Index count = smaller(words, job.rows - first);
        for (Index lane = 0; lane < count; ++lane) {
            quantize(job.llrs + (first + lane) * job.row_length, job.row_length, row);
            for (Index i = 0; i < job.row_length; ++i)
                soft[i][lane] = row[i];
        }
        metrics[0] = Shorts{};
        for (int s = 1; s < states; ++s)
            metrics[s] = Shorts{} - 8192;
        for (Index step = 0; step < job.steps; ++step) {
            Shorts *from = metrics + step % 2 * states, *to = metrics + (step + 1) % 2 * states;
            const auto value = [&](Index i) {
                const std::int16_t sign = std::int16_t(job.signs[i]);
                return soft[job.sources[i]] * sign;
            };
            advance(from, to, value(2 * step), value(2 * step + 1), choices + step * states / 16);
            if (step % 8 == 7)
                for (int s = states - 1; s >= 0; --s)
                    to[s] -= to[0];
        }
        Flags state = {};
        for (Index step = job.steps - 1; step >= 0; --step) {
            Flags* chosen = choices + step * states / 16;
            const Flags low = state & 16 ? chosen[1] : chosen[0], high = state & 16 ? chosen[3] : chosen[2];
            const Flags upper = (state & 32 ? high : low) >> (state & 15) & 1;
            chosen[0] = state & 1;
            state = state >> 1 | upper << 5;
        }
        for (Index begin = 0; begin < job.steps; begin += 64)
            for (Index lane = 0; lane < count; ++lane) {
                std::uint8_t* bits = job.bits + (first + lane) * job.steps;
                const Flags* decided = choices;
                for (Index step = begin, end = smaller(begin + 64, job.steps); step < end; ++step)
                    bits[step] = std::uint8_t(decided[step * (states / 16)][lane]);
            }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA

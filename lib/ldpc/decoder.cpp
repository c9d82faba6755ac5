// Layered decoding in 8 bits, one check of a layer in each SIMD lane.
//
// A check applies the sum-product rule to its three weakest inputs only. That costs little more than
// min-sum, which uses one, and wins back half of what min-sum loses.
//
// A column's posteriors are stored periodically, so that one unaligned load gives any cyclic shift. A
// layer writes them back in its own rotation. Lanes beyond the lifting size repeat the first ones,
// and so no lifting size needs a mask.
//
// A posterior saturates. What is remembered of a message, or of a channel LLR, is therefore the part
// that the posterior took in. Taking all of it out again would erode the surest bits: an error floor.
#include "bytes.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

constexpr Index word_bytes = ldpc_max_columns * ldpc_max_lifting + byte_lanes;
constexpr std::int8_t certain = 127;

// ln(1 + exp(-x)), rounded, in sixths: it falls by one at each of these x.
inline Sizes correction(Sizes x) { return steps_above<2, 4, 8, 15>(x); }

// The magnitude of the LLR of the sum of two bits, whose own magnitudes are a <= b.
inline Sizes combined(Sizes a, Sizes b)
{
    return reduced(a + correction(least(a, all_sizes(15)) + b), correction(b - a));
}

// Replaces a posterior's term `taken` by as much of `offered` as it has room for.
inline Bytes exchange(Bytes posterior, Bytes& taken, Bytes offered)
{
    const Bytes result = plus(posterior, Bytes(Sizes(offered) - Sizes(taken)));
    taken = Bytes(Sizes(taken) + Sizes(result) - Sizes(posterior));
    return result;
}

class Block
{
public:
    Block(const LdpcLayout& layout, const LdpcState& state, Index index)
        : progress(state.progress[index]), d_layout(layout), d_block(layout.blocks[index]), d_lifting(layout.lifting),
          d_columns(layout.info_columns + layout.layers), d_posteriors(state.memory + index * layout.block_bytes),
          d_messages(d_posteriors + d_columns * layout.column_bytes),
          d_channel(d_messages + layout.layer_starts[layout.layers] * layout.edge_bytes)
    {
    }

    const LdpcRun* begin() const { return d_layout.runs + d_block.first_run; }
    const LdpcRun* end() const { return begin() + d_block.runs; }

    void replace_channel(const std::int8_t* llrs, int limit)
    {
        if (!progress.started)
            std::memset(d_posteriors, 0, d_layout.block_bytes);
        progress.started = true;
        alignas(64) std::int8_t word[word_bytes];
        gather(llrs, limit, word);
        const Index lifting = d_lifting;
        for (Index column = 0; column < d_columns; ++column) {
            const std::int8_t* before = posteriors(column, 0);
            std::int8_t* channel = d_channel + column * d_layout.edge_bytes;
            alignas(64) std::int8_t after[ldpc_max_lifting];
            for (Index i = 0; i < lifting; i += byte_lanes) {
                Bytes taken = load_bytes(channel + i);
                store_bytes(after + i, exchange(load_bytes(before + i), taken, load_bytes(word + column * lifting + i)));
                store_bytes(channel + i, taken);
            }
            // Each copy overwrites what the one before it wrote beyond the column's end.
            std::int8_t* to = d_posteriors + column * d_layout.column_bytes;
            const Index needed = lifting + round_up(lifting, byte_lanes);
            for (Index start = 0; start < needed; start += lifting)
                for (Index i = 0; i < lifting && start + i < needed; i += byte_lanes)
                    store_bytes(to + start + i, load_bytes(after + i));
            progress.rotation[column] = 0;
        }
    }

    void iterate(Index iterations, const LdpcTuning& tuning)
    {
        for (Index left = iterations; left > 0 && !progress.finished; --left) {
            for (Index layer = 0; layer < d_layout.layers; ++layer)
                update_layer(layer, tuning);
            progress.failing = std::int32_t(failing_checks(left > 1));
            progress.finished = progress.failing == 0;
        }
    }

    void update_layer(Index layer, const LdpcTuning& tuning)
    {
        switch (d_layout.layer_starts[layer + 1] - d_layout.layer_starts[layer]) {
        case 3: return update<3>(layer, tuning);
        case 4: return update<4>(layer, tuning);
        case 5: return update<5>(layer, tuning);
        case 6: return update<6>(layer, tuning);
        case 7: return update<7>(layer, tuning);
        case 8: return update<8>(layer, tuning);
        case 9: return update<9>(layer, tuning);
        case 10: return update<10>(layer, tuning);
        default: return update<ldpc_max_degree>(layer, tuning);
        }
    }

    // A check on a bit of which nothing is known fails too, or silence would pass as the word of zeros.
    Index failing_checks(bool stop_at_first) const
    {
        Index failing = 0;
        for (Index layer = 0; layer < d_layout.layers && !(failing && stop_at_first); ++layer) {
            const std::int8_t* from[ldpc_max_degree];
            const Index degree = locate(layer, from);
            for (Index i = 0; i < d_lifting; i += byte_lanes) {
                Bytes parity = {};
                for (Index edge = 0; edge < degree; ++edge)
                    parity ^= load_bytes(from[edge] + i);
                const std::uint64_t bits = sign_bits(parity | (load_bytes(from[0] + i) == 0));
                failing += __builtin_popcountll(bits << (64 - smaller(byte_lanes, d_lifting - i)));
            }
        }
        return failing;
    }

    void extrinsic(std::int8_t* word) const
    {
        const Bytes sure = all_bytes(certain);
        for (Index column = 0; column < d_columns; ++column) {
            const std::int8_t *from = posteriors(column, 0), *channel = d_channel + column * d_layout.edge_bytes;
            for (Index i = 0; i < d_lifting; i += byte_lanes) {
                const Bytes posterior = load_bytes(from + i);
                store_bytes(word + column * d_lifting + i,
                            progress.finished ? (posterior < 0 ? -sure : sure)
                                              : clamped(minus(posterior, load_bytes(channel + i)), sure));
            }
        }
    }

    void decide(std::uint8_t* data) const
    {
        alignas(64) std::int8_t word[word_bytes];
        for (Index column = 0; column < d_layout.info_columns; ++column)
            for (Index i = 0; i < d_lifting; i += byte_lanes)
                store_bytes(word + column * d_lifting + i, (load_bytes(posteriors(column, 0) + i) < 0) & 1);
        std::memcpy(data + d_block.first_bit, word, d_block.data_bits);
    }

    LdpcProgress& progress;

private:
    // The column's posteriors from bit `shift` on.
    const std::int8_t* posteriors(Index column, Index shift) const
    {
        // Without a branch, which could not be predicted.
        const std::int64_t ahead = shift - progress.rotation[column];
        return d_posteriors + column * d_layout.column_bytes + ahead + (d_lifting & ahead >> 63);
    }

    Index locate(Index layer, const std::int8_t** from) const
    {
        const Index first = d_layout.layer_starts[layer], degree = d_layout.layer_starts[layer + 1] - first;
        for (Index edge = 0; edge < degree; ++edge)
            from[edge] = posteriors(d_layout.edges[first + edge].column, d_layout.edges[first + edge].shift);
        return degree;
    }

    // Undoes the rate matching: the LLRs of a repeated bit add up, and a bit that was not sent has none.
    void gather(const std::int8_t* llrs, int limit, std::int8_t* word) const
    {
        std::memset(word, 0, d_columns * d_lifting + byte_lanes);
        const Bytes bound = all_bytes(limit);
        for (const LdpcRun& run : *this)
            for (Index i = 0; i < run.length; i += byte_lanes) {
                Bytes added = {};
                if (i + byte_lanes <= run.length)
                    added = load_bytes(llrs + run.frame + i);
                else
                    std::memcpy(&added, llrs + run.frame + i, run.length - i);
                store_bytes(word + run.word + i, clamped(plus(load_bytes(word + run.word + i), added), bound));
            }
        std::memset(word + d_block.data_bits, certain, d_layout.info_columns * d_lifting - d_block.data_bits);
    }

    template <int Degree>
    void update(Index layer, const LdpcTuning& tuning)
    {
        const Index lifting = d_lifting, vectors = (lifting + byte_lanes - 1) / byte_lanes;
        const LdpcEdge* edges = d_layout.edges + d_layout.layer_starts[layer];
        Bytes* const messages = reinterpret_cast<Bytes*>(d_messages + d_layout.layer_starts[layer] * d_layout.edge_bytes);
        const std::int8_t* from[Degree];
        std::int8_t* to[Degree];
        for (int edge = 0; edge < Degree; ++edge) {
            const Index column = edges[edge].column;
            from[edge] = posteriors(column, edges[edge].shift);
            to[edge] = d_posteriors + column * d_layout.column_bytes;
            progress.rotation[column] = std::int16_t(edges[edge].shift);
        }
        const Sizes limit = all_sizes(tuning.message_limit), offset = all_sizes(tuning.offset);
        struct {
            Sizes smallest, second, third;
            Bytes parity;
        } checks[ldpc_max_lifting / byte_lanes];
        Bytes before[ldpc_max_lifting / byte_lanes][Degree];

        // From the bits to the checks.
        for (Index v = 0; v < vectors; ++v) {
            Sizes smallest = all_sizes(certain), second = smallest, third = smallest;
            Bytes parity = {};
#pragma GCC unroll 19
            for (int edge = 0; edge < Degree; ++edge) {
                before[v][edge] = load_bytes(from[edge] + v * byte_lanes);
                const Bytes incoming = minus(before[v][edge], messages[v * Degree + edge]);
                Sizes size = magnitude(incoming);
                sort_pair(smallest, size);
                sort_pair(second, size);
                third = least(third, size);
                parity ^= incoming;
            }
            checks[v] = { smallest, second, third, parity };
        }
        // And back: the weakest bit hears the next two combined, and the others hear all three. The sign
        // is the product of the other bits' signs.
        for (Index v = 0; v < vectors; ++v) {
            const auto [smallest, second, third, parity] = checks[v];
            const Sizes others = combined(second, third);
            Bytes usual = Bytes(least(limit, combined(least(smallest, others), most(smallest, others))));
            Bytes to_weakest = Bytes(least(limit, reduced(others, offset)));
            usual = parity < 0 ? negated(usual) : usual;
            to_weakest = parity < 0 ? negated(to_weakest) : to_weakest;
#pragma GCC unroll 19
            for (int edge = 0; edge < Degree; ++edge) {
                Bytes& message = messages[v * Degree + edge];
                const Bytes incoming = minus(before[v][edge], message);
                const Bytes reply = magnitude(incoming) == smallest ? to_weakest : usual;
                const Bytes posterior = exchange(before[v][edge], message, incoming < 0 ? negated(reply) : reply);
                store_bytes(to[edge] + v * byte_lanes, posterior);
                store_bytes(to[edge] + v * byte_lanes + lifting, posterior);
            }
        }
    }

    const LdpcLayout& d_layout;
    const LdpcBlock& d_block;
    const Index d_lifting, d_columns;
    std::int8_t *const d_posteriors, *const d_messages, *const d_channel;
};

} // namespace

void ldpc_iterate(const LdpcLayout& layout, const LdpcState& state, const LdpcTuning& tuning, const std::int8_t* llrs,
                  LdpcEffort effort)
{
    for (Index index = 0; index < layout.block_count; ++index) {
        Block block(layout, state, index);
        if (block.progress.finished)
            continue;
        block.replace_channel(llrs, tuning.channel_limit);
        for (float limit = effort.promising * float(layout.layers * layout.lifting);;) {
            block.iterate(effort.iterations, tuning);
            if (block.progress.finished || !(float(block.progress.failing) < limit))
                break;
            limit = effort.falling * float(block.progress.failing);
        }
    }
}

void ldpc_extrinsic(const LdpcLayout& layout, const LdpcState& state, std::int8_t* llrs)
{
    alignas(64) std::int8_t word[word_bytes];
    for (Index index = 0; index < layout.block_count; ++index) {
        const Block block(layout, state, index);
        if (block.progress.started)
            block.extrinsic(word);
        else
            std::memset(word, 0, sizeof word);
        for (const LdpcRun& run : block)
            std::memcpy(llrs + run.frame, word + run.word, run.length);
    }
}

void ldpc_decide(const LdpcLayout& layout, const LdpcState& state, std::uint8_t* data)
{
    std::memset(data, 0, layout.data_bits);
    for (Index index = 0; index < layout.block_count; ++index)
        if (state.progress[index].started)
            Block(layout, state, index).decide(data);
}

} // namespace zakotfs::ZAKOTFS_ISA

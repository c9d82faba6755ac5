// Systematic LDPC encoding by back substitution, a column of bits at a time.
#include "bytes.h"
#include "kernels.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

class Encoder
{
public:
    explicit Encoder(const LdpcLayout& layout)
        : d_layout(layout), d_lifting(layout.lifting), d_word((layout.info_columns + layout.layers) * d_lifting + byte_lanes),
          d_doubled((layout.info_columns + ldpc_core_layers) * layout.column_bytes)
    {
    }

    const std::uint8_t* encode(const std::uint8_t* data, Index bits)
    {
        const Index info = d_layout.info_columns;
        std::memcpy(d_word, data, bits);
        std::memset(d_word + bits, 0, info * d_lifting - bits);
        for (Index column = 0; column < info; ++column)
            publish(column);

        // In the sum of the core's layers all parity cancels, but for one shift of the first parity column.
        const Index core_edges = d_layout.layer_starts[ldpc_core_layers];
        Index remaining_shift = 0;
        for (Index edge = 0; edge < core_edges; ++edge)
            if (d_layout.edges[edge].column == info)
                remaining_shift ^= d_layout.edges[edge].shift;
        solve(info, 0, core_edges);
        publish(info);
        std::memcpy(d_word + info * d_lifting, doubled(info) + d_lifting - remaining_shift % d_lifting, d_lifting);
        publish(info);

        // Every other parity column is the only unknown of one layer, where it is not shifted.
        for (Index column = info + 1; column < info + d_layout.layers; ++column) {
            const bool core = column < info + ldpc_core_layers;
            const Index layer = column - info - core;
            solve(column, d_layout.layer_starts[layer], d_layout.layer_starts[layer + 1]);
            if (core)
                publish(column);
        }
        return d_word;
    }

private:
    std::uint8_t* doubled(Index column) const { return d_doubled + column * d_layout.column_bytes; }

    // A column stored twice over can be read at any cyclic shift.
    void publish(Index column)
    {
        std::memcpy(doubled(column), d_word + column * d_lifting, d_lifting);
        std::memcpy(doubled(column) + d_lifting, d_word + column * d_lifting, d_lifting);
    }

    // Sets a column to the sum of the earlier columns on these edges.
    void solve(Index column, Index first_edge, Index end_edge)
    {
        const std::uint8_t* terms[ldpc_core_layers * ldpc_max_degree];
        const Index known = smaller(column, d_layout.info_columns + ldpc_core_layers);
        Index count = 0;
        for (Index edge = first_edge; edge < end_edge; ++edge)
            if (d_layout.edges[edge].column < known)
                terms[count++] = doubled(d_layout.edges[edge].column) + d_layout.edges[edge].shift;
        std::uint8_t* out = d_word + column * d_lifting;
        for (Index i = 0, end = d_lifting; i < end; i += byte_lanes) {
            Bytes sum = {};
            for (Index term = 0; term < count; ++term)
                sum ^= load_bytes(terms[term] + i);
            store_bytes(out + i, sum);
        }
    }

    const LdpcLayout& d_layout;
    const Index d_lifting;
    Buffer<std::uint8_t> d_word, d_doubled;
};

} // namespace

void ldpc_encode(const LdpcLayout& layout, const std::uint8_t* data, Index frames, std::uint8_t* coded)
{
    Encoder encoder(layout);
    for (Index frame = 0; frame < frames; ++frame, data += layout.data_bits, coded += layout.coded_bits)
        for (Index index = 0; index < layout.block_count; ++index) {
            const LdpcBlock& block = layout.blocks[index];
            const std::uint8_t* word = encoder.encode(data + block.first_bit, block.data_bits);
            for (const LdpcRun *run = layout.runs + block.first_run, *end = run + block.runs; run < end; ++run)
                std::memcpy(coded + run->frame, word + run->word, run->length);
        }
}

} // namespace zakotfs::ZAKOTFS_ISA

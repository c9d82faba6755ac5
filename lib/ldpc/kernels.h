// Encoder and decoder of a lifted (quasi-cyclic) LDPC code with the parity structure of TS 38.212.
#pragma once

#include "../interface.h"

namespace zakotfs {

constexpr Index ldpc_core_layers = 4, ldpc_max_degree = 19, ldpc_max_columns = 68, ldpc_max_lifting = 384;
constexpr Index ldpc_widest_vector = 64;

// Check i of a layer includes bit (i + shift) % lifting of the column of each of its edges.
struct LdpcEdge {
    std::int32_t column, shift;
};

// Bits word .. word + length of a block's code word are sent as the frame's bits frame .. frame + length.
struct LdpcRun {
    std::int32_t word, frame, length;
};

// The block's code word starts with data_bits of the frame's data. Zeros fill its information columns.
struct LdpcBlock {
    std::int32_t first_bit, data_bits, first_run, runs;
};

struct LdpcLayout {
    Index lifting, info_columns, layers, block_count, data_bits, coded_bits;
    const std::int32_t* layer_starts; // [layers + 1], into edges
    const LdpcEdge* edges;
    const LdpcBlock* blocks;
    const LdpcRun* runs;
    // Bytes of decoder memory: for an edge's messages, for a column's posteriors, and for a whole block.
    Index edge_bytes, column_bytes, block_bytes;
};

struct LdpcProgress {
    bool started, finished;
    std::int32_t failing;                    // parity checks
    std::int16_t rotation[ldpc_max_columns]; // the bit that each column's memory starts with
};

struct LdpcState {
    std::int8_t* memory;    // [block_count][block_bytes], aligned to the widest vector
    LdpcProgress* progress; // [block_count]
};

// In the units of the LLRs.
struct LdpcTuning {
    int channel_limit, message_limit, offset;
};

// A block gets `iterations` at a time. It gets more while its share of failing checks is below `promising`
// and, from the second time on, below `falling` times the last share.
struct LdpcEffort {
    Index iterations;
    float promising, falling;
};

// Bits take a byte each. LLRs are positive for a 0 bit.
ZAKOTFS_KERNEL(void ldpc_encode(const LdpcLayout&, const std::uint8_t* data, Index frames, std::uint8_t* coded))
ZAKOTFS_KERNEL(void ldpc_iterate(const LdpcLayout&, const LdpcState&, const LdpcTuning&, const std::int8_t* llrs,
                                 LdpcEffort))
ZAKOTFS_KERNEL(void ldpc_extrinsic(const LdpcLayout&, const LdpcState&, std::int8_t* llrs))
ZAKOTFS_KERNEL(void ldpc_decide(const LdpcLayout&, const LdpcState&, std::uint8_t* data))

} // namespace zakotfs

#include "../binding.h"
#include "kernels.h"

#include <cstdlib>
#include <cstring>
#include <memory>

namespace zakotfs::ldpc_bindings {

using Table = Array<std::int32_t>;

template <typename Row>
std::vector<Row> rows_of(const Table& table, const char* name)
{
    require_shape(table, name, { -1, sizeof(Row) / sizeof(std::int32_t) });
    require(table.size() > 0, "a code needs edges, blocks and runs");
    std::vector<Row> rows(table.shape(0));
    std::memcpy(rows.data(), table.data(), table.nbytes());
    return rows;
}

Index whole_vectors(Index bytes) { return (bytes + ldpc_widest_vector - 1) / ldpc_widest_vector * ldpc_widest_vector; }

// The tables of one frame's code, checked once.
class Code
{
public:
    Code(Index lifting, Index info_columns, const Table& degrees, const Table& edges, const Table& blocks, const Table& runs)
        : d_edges(rows_of<LdpcEdge>(edges, "edges")), d_blocks(rows_of<LdpcBlock>(blocks, "blocks")),
          d_runs(rows_of<LdpcRun>(runs, "runs"))
    {
        require_shape(degrees, "degrees", { -1 });
        const Index layers = degrees.size(), columns = info_columns + layers;
        require(lifting >= 2 && lifting <= ldpc_max_lifting, "the lifting size must be from 2 to 384");
        require(info_columns > 0 && layers >= ldpc_core_layers && columns <= ldpc_max_columns,
                "the graph must have at least 4 layers and at most 68 columns");
        for (Index layer = 0; layer < layers; ++layer) {
            const std::int32_t degree = degrees.at(layer);
            require((degree >= 3 && degree <= 10) || degree == ldpc_max_degree, "a layer must have 3 to 10 edges, or 19");
            d_starts.push_back(d_starts.back() + degree);
        }
        require(d_starts.back() == Index(d_edges.size()), "the degrees must add up to the number of edges");
        for (const LdpcEdge& edge : d_edges)
            require(edge.column >= 0 && edge.column < columns && edge.shift >= 0 && edge.shift < lifting,
                    "edges must lie inside the graph");
        Index data_bits = 0, coded_bits = 0;
        for (const LdpcBlock& block : d_blocks) {
            require(block.first_bit == data_bits && block.data_bits >= 0 && block.data_bits <= info_columns * lifting,
                    "blocks must take the data in order, and fit the information columns");
            require(block.first_run >= 0 && block.runs >= 0 && Index(block.first_run) + block.runs <= Index(d_runs.size()),
                    "a block's runs must lie inside the table of runs");
            data_bits += block.data_bits;
        }
        for (const LdpcRun& run : d_runs)
            coded_bits += run.length;
        for (const LdpcRun& run : d_runs)
            require(run.length > 0 && run.word >= 0 && Index(run.word) + run.length <= columns * lifting &&
                        run.frame >= 0 && Index(run.frame) + run.length <= coded_bits,
                    "runs must lie inside the code word and the frame");
        const Index edge_bytes = whole_vectors(lifting), column_bytes = 2 * edge_bytes + ldpc_widest_vector;
        layout = { lifting, info_columns, layers, Index(d_blocks.size()), data_bits, coded_bits,
                   d_starts.data(), d_edges.data(), d_blocks.data(), d_runs.data(),
                   edge_bytes, column_bytes, columns * (column_bytes + edge_bytes) + d_starts.back() * edge_bytes };
    }
    Code(const Code&) = delete;

    Array<std::uint8_t> encode(const Array<std::uint8_t>& bits) const
    {
        require_shape(bits, "bits", { -1, layout.data_bits });
        Array<std::uint8_t> coded({ bits.shape(0), layout.coded_bits });
        run(ZAKOTFS_BEST(ldpc_encode), layout, bits.data(), Index(bits.shape(0)), coded.mutable_data());
        return coded;
    }

    LdpcLayout layout;

private:
    std::vector<std::int32_t> d_starts = { 0 };
    std::vector<LdpcEdge> d_edges;
    std::vector<LdpcBlock> d_blocks;
    std::vector<LdpcRun> d_runs;
};

class Decoder
{
public:
    Decoder(const Code& code, int channel_limit, int message_limit, int offset)
        : d_layout(code.layout), d_tuning{ channel_limit, message_limit, offset }, d_progress(d_layout.block_count),
          d_memory(new std::int8_t[d_layout.block_count * d_layout.block_bytes + ldpc_widest_vector])
    {
        require(channel_limit > 0 && channel_limit < 64 && message_limit > 0 && message_limit < 64 && offset >= 0 && offset < 64,
                "the limits and the offset must be below 64, so that a difference fits 8 bits");
        for (LdpcProgress& block : d_progress)
            block.failing = std::int32_t(d_layout.layers * d_layout.lifting);
        const auto address = reinterpret_cast<std::uintptr_t>(d_memory.get());
        d_state = { d_memory.get() + -address % ldpc_widest_vector, d_progress.data() };
    }

    bool iterate(const Array<std::int8_t>& llrs, Index iterations, float promising, float falling)
    {
        require_shape(llrs, "llrs", { d_layout.coded_bits });
        require(iterations > 0, "iterations must be at least 1");
        require(falling < 1, "falling must be below 1");
        const WithoutGil released(WithoutGil::patient_ns);
        ZAKOTFS_BEST(ldpc_iterate)(d_layout, d_state, d_tuning, llrs.data(), LdpcEffort{ iterations, promising, falling });
        return failing() == 0;
    }

    void reopen()
    {
        for (LdpcProgress& block : d_progress)
            block.finished = false;
    }

    Index failing() const
    {
        Index checks = 0;
        for (const LdpcProgress& block : d_progress)
            checks += block.failing;
        return checks;
    }

    // This takes less time than it costs to give the GIL away and get it back.
    Array<std::int8_t> extrinsic() const
    {
        Array<std::int8_t> llrs(d_layout.coded_bits);
        ZAKOTFS_BEST(ldpc_extrinsic)(d_layout, d_state, llrs.mutable_data());
        return llrs;
    }

    py::bytes data() const
    {
        std::string bytes((d_layout.data_bits + 7) / 8, 0);
        {
            const WithoutGil released(WithoutGil::patient_ns);
            std::vector<std::uint8_t> bits(8 * bytes.size());
            ZAKOTFS_BEST(ldpc_decide)(d_layout, d_state, bits.data());
            const std::uint8_t* from = bits.data();
            for (char& byte : bytes) {
                // The product gathers eight bytes' lowest bits, the first in the highest place.
                std::uint64_t eight;
                std::memcpy(&eight, from, 8);
                byte = char(eight * 0x8040201008040201 >> 56), from += 8;
            }
        }
        return bytes;
    }

private:
    const LdpcLayout& d_layout;
    const LdpcTuning d_tuning;
    std::vector<LdpcProgress> d_progress;
    std::unique_ptr<std::int8_t[]> d_memory; // a block clears its part when it starts, and so has it in cache
    LdpcState d_state;
};

const Family family([](py::module_& m) {
    py::class_<Code>(m, "LdpcCode", py::module_local())
        .def(py::init<Index, Index, const Table&, const Table&, const Table&, const Table&>())
        .def("encode", &Code::encode);
    py::class_<Decoder>(m, "LdpcDecoder", py::module_local())
        .def(py::init<const Code&, int, int, int>(), py::keep_alive<1, 2>())
        .def("iterate", &Decoder::iterate)
        .def("reopen", &Decoder::reopen)
        .def("failing", &Decoder::failing)
        .def("extrinsic", &Decoder::extrinsic)
        .def("data", &Decoder::data);
});

} // namespace zakotfs::ldpc_bindings

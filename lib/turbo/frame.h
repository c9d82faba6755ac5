// The state of one frame. The other files here hold its steps.
#pragma once

#include "fft.h"
#include "kernels.h"
#include "path_fit.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

class Frame final : public TurboFrame
{
public:
    explicit Frame(const TurboTables&);

    void receive(const float*, Index, Index, Index, double, float*) override;
    PilotSurvey survey() override;
    void estimate(Index, float*) override;
    void cancel(float*) override;
    void refine(float) override;
    void equalize(const float*, const float*, bool, float*, float*) override;
    void calibrate(const float*, float*) override;
    void demap(const float*, Index, float, std::int8_t*) override;
    void feed_back(const float*, Index, const std::int8_t*, float, float, float*) override;
    float capacity(const float*) override;
    TapSummary report(const float*, float*, float*) override;

private:
    Index link(Index antenna, Index stream) const { return antenna * t.streams + stream; }
    Index block_start(Index block, Index stream) const
    {
        return 3 * t.period + block * t.delay_bins + stream * t.pilot_rows;
    }

    // put(i, atom, sum over taps d of a(i, d) times the atom's response), skipping the responses' zeros.
    template <typename A, typename Put>
    void match_atoms(Index count, A a, Put put) const
    {
        constexpr Index strip = 4 * widest;
        for (Index atom = 0; atom < t.atoms; atom += strip) {
            const Index tap = t.reach - t.atoms / 2 / atoms_per_symbol + atom / atoms_per_symbol;
            const Index first = larger(tap - t.tail, 0), last = smaller(tap + strip / atoms_per_symbol + t.tail, width - 1);
            multiply(
                count, last - first + 1, smaller(atom + strip, t.atoms), [&](Index i, Index d) { return a(i, first + d); },
                rows_of(responses_by_tap, first), put, atom);
        }
    }

    // pilots.cpp
    void rank_centers(PilotSurvey&);
    float preamble_noise(Index first_path, Index last_path);
    float excess_power(Index antenna, float whole);
    float doppler_filter(Index center, float noise);
    void fit_pilots(Index antenna, Index stream, float freedom);

    // segments.cpp
    void to_segments(const Matrix& signals, Index which);
    void from_segments(const Matrix& signals, Index which);
    const Complex* spectrum_of_taps(Index link, Index knot, Complex* scratch);
    const Complex* spectrum_of_piece(const Matrix& signals, Index stream, Index knot, Complex* scratch);
    void spectrum_of_segment(const Matrix& signals, Index which, Index knot, bool tapered, Complex* out);
    void subtract_echo(const Matrix& sent, const float* scales, Matrix& from);
    void filter_segments(const Matrix& input, const float* doubt, const float* noise, bool again, float* gains);

    // denoise.cpp
    void denoise(Index link, float noise, float trust);
    void weigh_change(Index row, float trust);

    // phase.cpp
    static constexpr Index phase_step = 16;
    void track_phase();

    // symbols.cpp
    void modulate();
    void demodulate(Index stream);
    template <Index Bits>
    void demap_bits(const float*, float, std::int8_t*);
    template <Index Bits>
    void slice(const float*, const std::int8_t*, float, float*);
    Floats by_stream(const float* values) const;

    const TurboTables t;
    const Index width, echo_length, search, row_length, margin, columns, payload;

    // Tables.
    Fft fft;
    Matrix echoes, block_turns, echo_turns, knot_turns, report_turns, zak_turns;
    RealMatrix echo_powers, responses, responses_by_tap, gram, basis, basis_by_knot, unfold, overlaps;
    Buffer<Index> offsets;         // from a knot's column to each sample of its segment
    Buffer<float> hat, taper;      // over a segment; the hat also makes up for the FFTs' gain
    Buffer<std::int32_t> places;   // of each symbol in `grid`

    // Signals at the symbol rate. A row of `rows` begins one preamble period before the frame.
    Matrix rows, line;
    // These have sample n of a signal in its row n mod hop and column n / hop + margin, so that a
    // vector holds the same sample of neighboring segments.
    Matrix received, sent, residual, remainder, update, first_update;
    Index origin = 0, end = 0;
    bool believed = false, modulated = false, cancelled = false;
    float sent_power[most_streams] = {}, unexplained[most_antennas] = {}, left_power[most_antennas] = {};

    // The channel: a row for each link and tap, a column for each knot.
    Matrix taps, pilot_taps, gradient;
    RealMatrix profile, doppler_spectrum, weights;
    // For each run of symbols, laid out like a signal: the phase taken out so far, and two more for scratch.
    RealMatrix phases, filtered;
    float spectrum_noise = 0;
    Matrix correlations, system, smoother, snapshots, padded, compressed, gains, tracks, modes, reported;
    PathFit fit;
    // Spectra of the taps and of the sent pieces serve several steps. `kept` tells which are up to date.
    const Index groups;
    Buffer<Complex> spectra, tap_spectra, piece_spectra;
    Buffer<bool> taps_kept, pieces_kept;

    // Symbols: what is believed of them, and the equalizer's estimates.
    Matrix grid, rows_of_time, belief, estimates, sliced;
    float variance[most_streams] = {};
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo

// The state of one frame. The other files here hold its steps.
#pragma once

#include "fft.h"
#include "kernels.h"
#include "path_fit.h"
#include "signals.h"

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

    // The knots are dealt out to the lanes as the signals are. A group is one knot of each lane.
    Floats knots_of(Index group) const { return counting() * float(groups) + float(group); }
    Complex* segment(const Signals& signals, Index which, Index group) const
    {
        return signals[which] + group * t.hop - t.size / 2;
    }
    Complex* piece_spectrum(Index stream, Index group) const { return piece_spectra + (stream * groups + group) * pitch; }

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
    const Complex* spectrum_of_taps(Index link, Index group, Complex* scratch);
    void subtract_echo(const Signals&, const float* scales, const Signals& from, const Signals& left, bool keep, float* powers);
    void find_residual(bool keep);
    void filter_segments(const Signals& input, const Signals* less, const float* doubt, const float* noise,
                         const Signals& out, float* gains);

    // denoise.cpp
    void denoise(Index link, float noise, float trust);
    void add_change(Index row, float trust);

    // phase.cpp
    static constexpr Index phase_step = 16;
    void track_phase();

    // zak.cpp
    void tabulate_grid();
    void modulate();
    void demodulate(const float* scales);

    // symbols.cpp
    template <Index Bits>
    void demap_bits(const float*, float, std::int8_t*);
    template <Index Bits>
    void slice(const float*, const std::int8_t*, float, float*);
    Floats by_stream(const float* values) const;

    const TurboTables t;
    const Index width, echo_length, search, row_length, groups, columns, stretch, pitch, payload;

    // Tables.
    Fft<8> fft;
    Matrix echoes, block_turns, echo_turns, knot_turns, report_turns, zak_turns;
    RealMatrix echo_powers, responses, responses_by_tap, gram, basis, basis_by_knot, overlaps;
    Buffer<Index> column_of;                 // each knot
    Buffer<float> hat, taper;                // over a segment; the hat also makes up for the FFTs' gain
    Buffer<float> envelope, unfold;          // over the frame: the window, and what undoes it
    Buffer<Index> row_times;                 // where each delay period begins
    Buffer<std::int32_t> places, sources;    // of each symbol in `grid`, and of each cell in `belief`

    // Signals at the symbol rate. A row of `rows` begins one preamble period before the frame.
    Matrix rows, line;
    Signals received, sent, residual, remainder, update, correction;
    Index origin = 0, end = 0;
    bool believed = false, refined = false, modulated = false, cancelled = false, pieces_kept = false;
    float sent_power[most_streams] = {}, unexplained[most_antennas] = {}, left_power[most_antennas] = {};

    // The channel: a row for each link and tap, a column for each knot, group by group.
    Matrix taps, pilot_taps, gradient;
    RealMatrix profile, doppler_spectrum, weights;
    // For each run of symbols, laid out like a signal: the phase taken out so far, and two more for scratch.
    RealMatrix phases, filtered;
    float spectrum_noise = 0;
    Matrix correlations, system, smoother, snapshots, padded, compressed, gains, tracks, modes, reported;
    PathFit fit;
    // Spectra of the taps and of the sent pieces serve several steps. `kept` tells which are up to date.
    Buffer<Complex> spectra, tap_spectra, piece_spectra;
    Buffer<bool> taps_kept;

    // Symbols: what is believed of them, and the equalizer's estimates.
    Buffer<Complex> pairs;
    Buffer<Scalar> grid, belief;
    Matrix estimates, sliced;
    float variance[most_streams] = {};
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo

// The first estimate of the channel, from the pilot rows alone.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {
namespace {

constexpr Index surveyed_paths = 8;

// Reorders the values.
float median(float* values, Index count)
{
    const Index middle = count / 2;
    for (Index low = 0, high = count - 1; low < high;) {
        const float pivot = values[middle];
        Index i = low, k = high;
        while (i <= k) {
            while (values[i] < pivot)
                ++i;
            while (pivot < values[k])
                --k;
            if (i <= k) {
                const float kept = values[i];
                values[i++] = values[k];
                values[k--] = kept;
            }
        }
        low = k < middle ? i : low;
        high = middle < i ? k : high;
    }
    return values[middle];
}

} // namespace

PilotSurvey Frame::survey()
{
    [[maybe_unused]] const FlushDenormals flush;
    const Index delays = 2 * search + 1, links = t.antennas * t.streams, bins = 2 * t.blocks;
    float *strength = profile.row(0), *scratch = profile.row(1);
    std::memset(strength, 0, 4 * profile.stride);
    for (Index row = 0; row < links * t.blocks; ++row) {
        const Index antenna = row / t.blocks / t.streams, stream = row / t.blocks % t.streams;
        const Index start = t.period + block_start(row % t.blocks, stream) - search;
        multiply(
            1, t.pilot_rows, delays, [&](Index, Index p) { return scalar_at(t.chirps, stream * t.pilot_rows + p).conj(); },
            [&](Index p, Index d) { return rows.get(antenna, start + p + d); },
            [&](Index, Index d, const Complex& value) {
                correlations.put(row, d, value);
                store(strength + d, load(strength + d) + power(value));
            });
    }
    Index peak = search;
    for (Index d = search - t.period; d <= search + t.period; ++d)
        peak = strength[d] > strength[peak] ? d : peak;
    origin = peak - search;
    std::memcpy(scratch, strength, 4 * delays);
    const float floor = median(scratch, delays), top = strength[peak] + 1e-30f;

    // From here on, `scratch` has each path's share of the power, by its delay from the strongest.
    const float threshold = floor * (1 + 2 / __builtin_sqrtf(float(links * t.blocks)));
    float sum = 0;
    for (Index d = 0; d <= 2 * t.spread; ++d)
        sum += scratch[d] = at_least(strength[peak - t.spread + d] - threshold, d == t.spread ? 1e-6f * top : 0);
    for (Index d = 0; d <= 2 * t.spread; ++d)
        scratch[d] /= sum;

    float* out = doppler_spectrum.row(0);
    std::memset(out, 0, 4 * bins);
    Index used[surveyed_paths];
    for (Index found = 0; found < surveyed_paths; ++found) {
        Index best = -1;
        for (Index d = 0; d <= 2 * t.spread; ++d) {
            bool fresh = scratch[d] > (best < 0 ? 0 : scratch[best]);
            for (Index i = 0; i < found && fresh; ++i)
                fresh = used[i] != d;
            best = fresh ? d : best;
        }
        if ((used[found] = best) < 0)
            break;
        const Index d = peak - t.spread + best;
        const float weight = scratch[best] / (strength[d] + 1e-30f);
        for (Index first = 0; first < links * t.blocks; first += t.blocks) {
            for (Index m = 0; m < t.blocks; ++m)
                system.set(0, m, correlations.at(first + m, d));
            for (Index bin = 0; bin < bins; ++bin) {
                Complex value = {};
                for (Index m = 0; m < t.blocks; m += lanes)
                    value.add_conj(system.get(0, m), block_turns.get(bin, m));
                out[bin] += weight * Scalar{ total(value.re), total(value.im) }.power();
            }
        }
    }
    sum = 1e-30f;
    for (Index bin = 0; bin < bins; ++bin)
        sum += out[bin];
    for (Index bin = 0; bin < bins; ++bin)
        out[bin] /= sum;
    spectrum_noise = at_least(at_most(floor / top, 0.5f), 1e-3f) / float(bins);
    PilotSurvey found = { origin, 0, {} };
    rank_centers(found);
    return found;
}

void Frame::rank_centers(PilotSurvey& found)
{
    constexpr float excluded = 1e30f, rival_share = 0.05f;
    const Index bins = 2 * t.blocks, count = 3 * bins;
    const float* spectrum = doppler_spectrum.row(0);
    Buffer<float> penalty(2 * bins), cost(count), below(count);
    for (Index i = 0; i < bins; ++i) {
        const float distance = float(smaller(i, bins - i)), off_center = at_most(distance / t.half_band, 1);
        const float outside = at_most(at_least((distance - t.half_band) / 2, 0), 1);
        penalty[i] = penalty[i + bins] = outside * 0.5f / spectrum_noise + 2 * off_center * off_center;
    }
    float sum = 0;
    for (Index c = 0; c < count; ++c) {
        for (Index i = 0; i < bins && c < bins; ++i)
            cost[c] += spectrum[i] * penalty[bins + i - c];
        cost[c] = cost[c % bins];
        // Two centers differ only by the paths that they place a period apart.
        below[c] = sum += at_least(spectrum[(c + t.blocks) % bins] - 2 * spectrum_noise, 0);
    }
    for (Index c = 0; c < count; ++c)
        cost[c] += 2 * float((c - count / 2) * (c - count / 2)) / (t.half_band * t.half_band);
    for (float least = 0; found.count < most_centers;) {
        Index best = count / 2;
        for (Index c = 0; c < count; ++c)
            best = cost[c] < cost[best] ? c : best;
        if (found.count && !(cost[best] < excluded))
            return;
        least = found.count ? least : cost[best];
        found.centers[found.count++] = { best - count / 2, cost[best] - least };
        for (Index c = 0; c < count; ++c)
            cost[c] = __builtin_fabsf(below[c] - below[best]) > rival_share ? cost[c] : excluded;
    }
}

// A - 2A + A holds no signal where no echo crosses the periods' ends.
float Frame::preamble_noise(Index first_path, Index last_path)
{
    const Index first = smaller(last_path + 2, t.period - 8);
    const Index count = larger(t.period + first_path - 2 - first, 8);
    float* squares = profile.row(0);
    for (Index n = first; n < first + count; ++n)
        squares[n - first] = (line.at(0, n) - line.at(0, n + t.period) * 2 - line.at(0, n + 2 * t.period)).power();
    return median(squares, count) / (6 * 0.6931f);
}

// The Wiener filter from the pilot's repeats to the Doppler bins around the center. It leaves the
// filter's conjugate transpose in `smoother`, and returns how many dimensions of noise it passes.
float Frame::doppler_filter(Index center, float noise)
{
    const Index bins = 2 * t.blocks, first = t.blocks - t.band_bins / 2;
    Buffer<float> prior(t.band_bins);
    const auto measured = [&](Index bin) { return doppler_spectrum.row(0)[wrap(first + center + bin, bins)]; };
    float mean = 0, sum = 1e-30f;
    for (Index i = 0; i < t.band_bins; ++i)
        mean += (prior[i] = (measured(i - 1) + 2 * measured(i) + measured(i + 1)) / 4) / float(t.band_bins);
    for (Index i = 0; i < t.band_bins; ++i)
        sum += prior[i] = at_least(prior[i] - spectrum_noise / 2, 0.02f * mean);
    for (Index m = 0; m < t.blocks; ++m)
        for (Index i = 0; i < t.band_bins; ++i)
            smoother.set(m, i, block_turns.at(first + i, m) * (prior[i] / sum));
    multiply(
        t.blocks, t.band_bins, t.blocks, [&](Index m, Index i) { return smoother.at(m, i); },
        [&](Index i, Index c) { return block_turns.get(first + i, c).conj(); }, into(system));
    for (Index m = 0; m < t.blocks; ++m)
        system.re(m)[m] += noise;
    solve(system, t.blocks, smoother, t.band_bins);
    Floats passed = {};
    multiply(
        t.blocks, t.band_bins, t.blocks, [&](Index m, Index i) { return smoother.at(m, i).conj(); },
        rows_of(block_turns, first), [&](Index, Index, const Complex& value) { passed += power(value); });
    return total(passed) + 1e-20f;
}

void Frame::fit_pilots(Index antenna, Index stream, float freedom)
{
    const Index first_bin = t.blocks - t.band_bins / 2;
    const auto echo = [&](Index atom, Index q) { return echoes.get(stream * t.atoms + atom, q); };
    // Each sample of an echo is turned back to the time of its block.
    multiply(
        t.band_bins, t.blocks, echo_length, [&](Index i, Index m) { return smoother.at(m, i).conj(); },
        [&](Index m, Index q) { return line.get(0, block_start(m, stream) - t.spread - 3 + q); },
        [&](Index i, Index q, const Complex& value) {
            snapshots.put(i, q, times(value, echo_turns.get(stream * t.band_bins + i, q)) * weights.get(0, q));
        });

    // An atom's match with a row of `padded` is its response's match with the row's correlation with the chirp.
    const Index lead = t.reach - t.spread - 3;
    const auto match = [&](Index count, const Matrix& to, Index first) {
        for (Index i = 0; i < count; ++i)
            multiply(
                1, t.pilot_rows, width, [&](Index, Index p) { return scalar_at(t.chirps, stream * t.pilot_rows + p).conj(); },
                [&](Index p, Index d) { return padded.get(i, p + d); }, into(compressed, i));
        match_atoms(count, [&](Index i, Index d) { return compressed.at(i, d); }, into(to, first));
    };
    // The bins are not orthogonal, so the paths are learned from the smoothed blocks.
    multiply(
        t.blocks, t.band_bins, echo_length, [&](Index m, Index i) { return block_turns.at(first_bin + i, m); },
        rows_of(snapshots), [&](Index m, Index q, const Complex& value) { padded.put(m, lead + q, value); });
    match(t.blocks, fit.matches, 0);
    multiply(
        1, echo_length, t.atoms, [&](Index, Index q) { return weights.row(0)[q]; }, rows_of(echo_powers, stream * echo_length),
        [&](Index, Index k, const Complex& value) { store(fit.energies.row(0) + k, value.re); });
    fit.learn(t.blocks, freedom, at_least(freedom, 1), [&](Index atom, const Matrix& to, Index row) {
        for (Index q = 0; q < echo_length; q += lanes)
            padded.put(0, lead + q, echo(atom, q) * weights.get(0, q));
        match(1, to, row);
    });

    for (Index p = 0; p < fit.count; ++p)
        for (Index i = 0; i < t.band_bins; ++i) {
            Complex sum = {};
            for (Index q = 0; q < echo_length; q += lanes)
                sum.add_conj(snapshots.get(i, q), echo(fit.paths[p], q));
            gains.set(p, i, { total(sum.re), total(sum.im) });
        }
    fit.estimate(gains, t.band_bins);
    // A knot's taps belong to the time at which a symbol leaves, not to that at which it arrives.
    for (Index p = 0; p < fit.count; ++p) {
        const double delay = double(fit.paths[p] - t.atoms / 2) / atoms_per_symbol;
        const double step = delay / double(2 * t.blocks * t.delay_bins);
        Scalar phase = turn(-step * double(t.band_bins / 2));
        const Scalar leap = turn(step);
        for (Index i = 0; i < t.band_bins; ++i, phase = phase * leap)
            gains.set(p, i, gains.at(p, i) * phase);
    }
    multiply(fit.count, t.band_bins, columns, [&](Index p, Index i) { return gains.at(p, i); }, rows_of(knot_turns),
             into(tracks));
    multiply(
        width, fit.count, columns, [&](Index d, Index p) { return responses.row(fit.paths[p])[d]; },
        rows_of(tracks), into(taps, link(antenna, stream) * width));
}

// The power of `line` that the first estimate does not explain, over the share of that estimate which
// can be true. A burst of interference that hits a pilot passes for signal.
float Frame::excess_power(Index antenna, float whole)
{
    constexpr Index parts = 15;
    float powers[parts], strongest = 0;
    for (Index part = 0, size = t.length / parts / widest * widest; part < parts; ++part) {
        Floats own = {};
        for (Index n = part * size; n < (part + 1) * size; n += lanes)
            own += power(line.get(0, n));
        strongest = at_least(strongest, powers[part] = total(own) / float(larger(size, 1)));
    }
    Floats squares = {};
    for (Index i = 0; i < t.streams * width * taps.stride; i += lanes)
        squares += power(taps.get(link(antenna, 0) * width, i));
    // Fading seldom makes one part of a frame this much stronger than most, but a burst does.
    const float usual = median(powers, parts), claimed = total(squares) / float(t.knots) + 1e-12f;
    const float signal = at_most(claimed, (strongest > 6 * usual ? usual : 1.5f * usual) + 1e-12f);
    return (whole - 1.15f * signal) * claimed / signal;
}

void Frame::estimate(Index center, float* noise)
{
    [[maybe_unused]] const FlushDenormals flush;
    const float* shares = profile.row(1) + t.spread;
    Index first_path = 0, last_path = 0;
    for (Index d = -t.spread; d <= t.spread; ++d)
        if (shares[d] > 0.01f * shares[0])
            first_path = smaller(first_path, d), last_path = larger(last_path, d);
    end = smaller(t.length + last_path + 8, t.knots * t.hop);

    for (Index antenna = 0; antenna < t.antennas; ++antenna) {
        Oscillator carrier(-double(center) / double(2 * t.blocks * t.delay_bins), 0);
        Floats squares = {};
        for (Index n = 0; n < t.length + t.spread + 2 * widest; n += lanes) {
            const Complex value = times(rows.get(antenna, t.period + origin + n), carrier.next());
            line.put(0, n, value);
            squares += power(value);
        }
        const float whole = total(squares) / float(t.length) + 1e-12f;
        noise[antenna] = at_least(at_most(preamble_noise(first_path, last_path), 0.9f * whole), 1e-4f * whole + 1e-9f);
        const float signal = at_least(whole - noise[antenna], 0.1f * whole);

        // Where an echo of the pilot overlaps an echo of the data, the data is noise.
        float* weight = weights.row(0);
        float inside = 0;
        for (Index q = 0; q < echo_length; ++q) {
            const Index time = q - t.spread - 3;
            float known = 0;
            for (Index d = larger(time - t.pilot_rows + 1, first_path); d <= smaller(time, last_path); ++d)
                known += shares[d];
            weight[q] = 1 / (noise[antenna] + signal * (1.03f - at_most(known, 1)));
            inside += time >= 0 && time < t.pilot_rows ? weight[q] : 0;
        }
        const float freedom = doppler_filter(center, at_least(10 / (signal * inside), 1e-3f));
        for (Index stream = 0; stream < t.streams; ++stream)
            fit_pilots(antenna, stream, freedom);
        unexplained[antenna] = excess_power(antenna, whole);
        for (float* part : { line.re(), line.im() })
            std::memset(part + end, 0, 4 * (lanes * stretch - end));
        received.read(antenna, line, [](Index, Floats value) { return value; });
    }
    std::memset(phases.row(0), 0, 4 * stretch / phase_step * phases.stride);
    taps_kept.clear();
    modulated = cancelled = believed = refined = false;
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

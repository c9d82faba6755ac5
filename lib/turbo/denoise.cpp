// From the gradient of the residual's power to a new estimate of the channel.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// What a row of the taps adds to the pilots' estimate, times the Gram matrix of the knots' hat
// functions. It goes to the first row of `tracks`.
void Frame::weigh_change(Index row, float trust)
{
    const auto change = [&](Index j) { return line.get(0, j + widest); };
    line.put(0, widest - lanes, Complex{});
    for (Index j = 0; j < t.knots; j += lanes)
        line.put(0, j + widest, taps.get(row, j) - pilot_taps.get(row, j) * trust);
    line.put(0, round_up(t.knots, lanes) + widest, Complex{});
    for (Index j = 0; j < t.knots; j += lanes)
        tracks.put(0, j, change(j - 1) * overlaps.get(0, j) + change(j) * overlaps.get(1, j) + change(j + 1) * overlaps.get(2, j));
}

// The gradient and the present taps give an unbiased estimate with white noise of this power. What it
// adds to the pilots' estimate is fitted with a few paths, each with a few modes in time.
void Frame::denoise(Index link, float noise, float trust)
{
    const Index first = link * width;
    for (Index d = first; d < first + width; ++d) {
        weigh_change(d, trust);
        for (Index j = 0; j < t.knots; j += lanes)
            gradient.put(d, j, gradient.get(d, j) + tracks.get(0, j));
    }
    multiply(width, t.knots, t.modes, [&](Index d, Index j) { return gradient.at(first + d, j); },
             rows_of(basis_by_knot), into(modes));

    const float precision = 1 / noise;
    match_atoms(t.slow_modes, [&](Index i, Index d) { return modes.at(d, i) * precision; }, into(fit.matches));
    for (Index k = 0; k < t.atoms; ++k)
        fit.energies.row(0)[k] = gram.row(k)[k] * precision;
    fit.learn(t.slow_modes, float(t.slow_modes), float(t.slow_modes), [&](Index atom, const Matrix& to, Index row) {
        for (Index k = 0; k < t.atoms; k += lanes)
            to.put(row, k, { gram.get(atom, k) * precision, Floats{} });
    });
    multiply(
        fit.count, width, t.modes, [&](Index p, Index d) { return responses.row(fit.paths[p])[d] * precision; },
        rows_of(modes), into(gains));
    fit.estimate(gains, t.modes);

    // Each mode is kept as far as it and its neighbors hold more than the noise that the paths took up.
    float* strength = line.re() + 2;
    std::memset(line.re(), 0, 4 * (t.modes + 4 + widest));
    const auto response = [&](Index d, Index p) { return responses.row(fit.paths[p])[d]; };
    multiply(width, fit.count, t.modes, response, rows_of(gains), [&](Index, Index i, const Complex& value) {
        store(strength + i, load(strength + i) + power(value) * precision);
    });
    strength[-1] = strength[-2] = strength[0];
    float* kept = line.im();
    for (Index i = 0; i < t.modes; ++i) {
        const float* s = strength + i;
        const float near = (s[-2] + 2 * s[-1] + 3 * s[0] + 2 * s[1] + s[2]) / 9 + 1e-9f;
        kept[i] = at_least(1 - fit.freedom * (i < t.slow_modes ? 0.3f : 1.5f) / near, 0);
    }
    multiply(fit.count, t.modes, t.knots, [&](Index p, Index i) { return gains.at(p, i) * kept[i]; }, rows_of(basis),
             into(tracks));
    multiply(width, fit.count, t.knots, response, rows_of(tracks), [&](Index d, Index j, const Complex& value) {
        taps.put(first + d, j, value + pilot_taps.get(first + d, j) * trust);
    });
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

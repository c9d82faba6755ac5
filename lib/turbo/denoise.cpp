// From the gradient of the residual's power to a new estimate of the channel.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// Adds to a row of the gradient what that row of the taps adds to the pilots' estimate, times the Gram
// matrix of the knots' hat functions.
void Frame::add_change(Index row, float trust)
{
    const auto change = [&](Index j) { return taps.get(row, j) - pilot_taps.get(row, j) * trust; };
    Complex before = from_last_lane(change(columns - lanes)), now = change(0);
    for (Index j = 0; j < columns; j += lanes) {
        const Complex next = j + lanes < columns ? change(j + lanes) : from_next_lane(change(0));
        gradient.put(row, j, gradient.get(row, j) + before * overlaps.get(0, j) + now * overlaps.get(1, j) + next * overlaps.get(2, j));
        before = now, now = next;
    }
}

// The gradient and the present taps give an unbiased estimate with white noise of this power. What it
// adds to the pilots' estimate is fitted with a few paths, each with a few modes in time.
void Frame::denoise(Index link, float noise, float trust)
{
    const Index first = link * width;
    for (Index d = first; d < first + width; ++d)
        add_change(d, trust);
    multiply(width, t.knots, t.modes, [&](Index d, Index j) { return gradient.at(first + d, column_of[j]); },
             rows_of(basis_by_knot), into(modes));

    const float precision = 1 / noise;
    match_atoms(
        t.slow_modes, [&](Index i, Index d) { return modes.at(d, i); },
        [&](Index i, Index k, const Complex& value) { fit.matches.put(i, k, value * precision); });
    for (Index k = 0; k < t.atoms; ++k)
        fit.energies.row(0)[k] = gram.row(k)[k] * precision;
    fit.learn(t.slow_modes, float(t.slow_modes), float(t.slow_modes), [&](Index atom, const Matrix& to, Index row) {
        for (Index k = 0; k < t.atoms; k += lanes)
            to.put(row, k, { gram.get(atom, k) * precision, Floats{} });
    });
    multiply(
        fit.count, width, t.modes, [&](Index p, Index d) { return responses.row(fit.paths[p])[d]; }, rows_of(modes),
        [&](Index p, Index i, const Complex& value) { gains.put(p, i, value * precision); });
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
    Index used = 0;
    for (Index i = 0; i < t.modes; ++i) {
        const float* s = strength + i;
        const float near = (s[-2] + 2 * s[-1] + 3 * s[0] + 2 * s[1] + s[2]) / 9 + 1e-9f;
        kept[i] = at_least(1 - fit.freedom * (i < t.slow_modes ? 0.3f : 1.5f) / near, 0);
        used = kept[i] > 0 ? i + 1 : used;
    }
    for (Index p = 0; p < fit.count; ++p)
        for (Index i = 0; i < t.modes; i += lanes)
            gains.put(p, i, gains.get(p, i) * load(kept + i));
    multiply(fit.count, used, columns, [&](Index p, Index i) { return gains.at(p, i); }, rows_of(basis), into(tracks));
    multiply(width, fit.count, columns, response, rows_of(tracks), [&](Index d, Index j, const Complex& value) {
        taps.put(first + d, j, value + pilot_taps.get(first + d, j) * trust);
    });
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

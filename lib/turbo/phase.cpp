// Phase noise, as a random walk that is common to all paths and antennas.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// Turns the received signal and the residual back by the phase that the residual shows.
void Frame::track_phase()
{
    // Each run of `phase_step` symbols measures the phase: `seen`, with the precision `sure`.
    const Index runs = stretch / phase_step, count = (end + phase_step - 1) / phase_step;
    const Index seen = runs, sure = 2 * runs;
    for (Index run = 0; run < runs; ++run) {
        Floats across = {}, along = {};
        for (Index antenna = 0; antenna < t.antennas; ++antenna)
            for (Index n = run * phase_step; n < (run + 1) * phase_step; ++n) {
                const Complex left = residual[antenna][n], echo = received[antenna][n] - left;
                across += (echo.re * left.im - echo.im * left.re) * (2 / left_power[antenna]);
                along += power(echo) * (2 / left_power[antenna]);
            }
        store(phases.row(seen + run), phases.get(run, 0) + across / (along + 1e-3f));
        store(phases.row(sure + run), along);
    }

    // A Kalman filter for each strength of the walk, side by side. The first has no walk at all.
    constexpr Index walks = widest, vectors = walks / lanes;
    float steps[walks] = {}, costs[walks];
    for (Index i = 1; i < walks; ++i)
        steps[i] = i > 1 ? 1.6f * steps[i - 1] : 4e-5f;
    for (Index v = 0; v < vectors; ++v) {
        const Floats step = load(steps + v * lanes);
        Floats phase = {}, doubt = all(0.1f), cost = {};
        for (Index n = 0, run = 0, j = 0; n < count; ++n, j += ++run == runs, run *= run < runs) {
            const float precision = phases.row(sure + run)[j];
            const Floats ratio = 1 + (doubt += step) * precision, share = 1 / ratio;
            const Floats surprise = phases.row(seen + run)[j] - phase;
            cost += 0.6931f * rough_log2(ratio) + surprise * surprise * precision * share;
            store(filtered.row(2 * n) + v * lanes, phase += surprise * (1 - share));
            store(filtered.row(2 * n + 1) + v * lanes, doubt *= share);
        }
        store(costs + v * lanes, cost / 2);
    }
    Index best = 1;
    for (Index i = 2; i < walks; ++i)
        best = costs[i] < costs[best] ? i : best;
    if (!(costs[best] < costs[0] - 8))
        return;

    // Backward, it becomes a smoother. `seen` keeps the turn that is still to be made.
    float phase = filtered.row(2 * count - 2)[best];
    for (Index n = runs * lanes - 1; n >= 0; --n) {
        if (n < count) {
            const float own = filtered.row(2 * n)[best], doubt = filtered.row(2 * n + 1)[best];
            phase = own + doubt / (doubt + steps[best]) * (phase - own);
        }
        float& made = phases.row(n % runs)[n / runs];
        const float change = at_most(at_least(phase - made, -0.7f), 0.7f);
        phases.row(seen + n % runs)[n / runs] = change;
        made += change;
    }
    for (Index run = 0; run < runs; ++run) {
        const Floats angle = phases.get(seen + run, 0), square = angle * angle;
        const Complex less_one = { square * (square / 24 - 0.5f), angle * (square / 6 - 1) };
        for (Index antenna = 0; antenna < t.antennas; ++antenna)
            for (Index n = run * phase_step; n < (run + 1) * phase_step; ++n) {
                const Complex change = times(received[antenna][n], less_one);
                received[antenna][n] = received[antenna][n] + change;
                residual[antenna][n] = residual[antenna][n] + change;
            }
    }
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

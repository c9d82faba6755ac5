// Sparse Bayesian learning of a power-delay profile, by the greedy method of Tipping and Faul.
#pragma once

#include "algebra.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// The candidates are `atoms` responses a_k. The observations are snapshots z_i that share one
// profile, in noise of the precision W.
class PathFit
{
public:
    static constexpr Index most_steps = 48;

    PathFit(Index atoms, Index snapshots)
        : matches(snapshots, atoms), energies(1, atoms), d_atoms(atoms), d_columns(most_steps, atoms),
          d_directions(most_steps, atoms), d_system(most_steps, most_steps), d_strength(1, atoms)
    {
    }

    // The caller fills these with a_k^H W z_i and a_k^H W a_k. `learn` destroys them.
    Matrix matches;
    RealMatrix energies;

    Index count = 0;
    Index paths[most_steps] = {};
    float freedom = 0; // how many dimensions of noise the fit takes up

    // Adds the atom that raises the likelihood most, while that is more than noise would. `noise` is
    // that of all snapshots together, of which `independent` count. gram(k, to, row) gives a^H W a_k.
    template <typename Gram>
    void learn(Index snapshots, float noise, float independent, Gram gram)
    {
        const float threshold = 1 + 3 / __builtin_sqrtf(independent) + 3 / independent;
        float* energy = energies.row(0);
        float shrinks[most_steps];
        count = 0;
        for (Index step = 0; step < most_steps; ++step) {
            const Index best = strongest(snapshots);
            const float ratio = d_strength.row(0)[best] / noise;
            if (!(ratio > threshold))
                break;
            Index place = 0;
            while (place < count && paths[place] != best)
                ++place;
            if (place == count) {
                paths[count] = best, d_powers[count] = 0;
                gram(best, d_columns, count++);
            }
            const float added = (ratio - 1) / energy[best];
            d_powers[place] += added;
            shrinks[step] = added / ratio;
            // The new path changes the observations' covariance by rank one.
            multiply(
                1, step, d_atoms, [&](Index, Index k) { return d_directions.at(k, best).conj() * shrinks[k]; },
                rows_of(d_directions), [&](Index, Index c, const Complex& explained) {
                    const Complex direction = d_columns.get(place, c) - explained;
                    d_directions.put(step, c, direction);
                    // Rounding must not leave an atom that seems to have no energy left.
                    const Floats before = load(energy + c);
                    store(energy + c, at_least(before - shrinks[step] * power(direction), 1e-4f * before));
                });
            for (Index i = 0; i < snapshots; ++i) {
                const Scalar factor = matches.at(i, best) * shrinks[step];
                for (Index c = 0; c < d_atoms; c += lanes)
                    matches.put(i, c, matches.get(i, c) - d_directions.get(step, c) * factor);
            }
        }
        freedom = 0;
        for (Index i = 0; i < count; ++i)
            freedom += at_most(d_powers[i] * energy[paths[i]], 1);
    }

    // Replaces a_k^H W z, a row for each of the `paths`, with the LMMSE estimate of their gains.
    void estimate(const Matrix& gains, Index columns)
    {
        for (Index i = 0; i < count; ++i) {
            for (Index k = 0; k < count; ++k)
                d_system.set(i, k, d_columns.at(k, paths[i]));
            float& diagonal = d_system.re(i)[i];
            diagonal += at_least(1 / d_powers[i], 2e-6f * diagonal);
        }
        solve(d_system, count, gains, columns);
    }

private:
    Index strongest(Index snapshots)
    {
        Floats best = {}, where = {};
        for (Index c = 0; c < d_atoms; c += lanes) {
            Floats sum = {};
            for (Index i = 0; i < snapshots; ++i)
                sum += power(matches.get(i, c));
            const Floats places = counting() + float(c);
            sum = places < float(d_atoms) ? sum / (energies.get(0, c) + 1e-20f) : Floats{};
            store(d_strength.row(0) + c, sum);
            where = sum > best ? places : where;
            best = at_least(sum, best);
        }
        Index lane = 0;
        for (Index i = 1; i < lanes; ++i)
            lane = best[i] > best[lane] ? i : lane;
        return Index(where[lane]);
    }

    Index d_atoms;
    Matrix d_columns, d_directions, d_system;
    RealMatrix d_strength;
    float d_powers[most_steps] = {};
};

} // namespace zakotfs::ZAKOTFS_ISA::turbo

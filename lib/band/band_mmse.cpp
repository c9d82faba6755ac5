// Exact MMSE on a cyclic band: the pieces in SIMD lanes, then the small system that joins them.
#include "piece_solver.h"

namespace zakotfs::ZAKOTFS_ISA {
namespace {

// The dense system on all joints of one frame.
class Joints
{
public:
    Joints(Index pieces, Index joint)
        : d_joint(joint),
          d_size(pieces * joint),
          d_stride(round_up(d_size + 1, lanes)),
          d_re(d_size * d_stride),
          d_im(d_size * d_stride)
    {
    }

    void clear()
    {
        d_re.clear();
        d_im.clear();
    }

    void add(PieceSolver& solver, Index lane, Index piece)
    {
        for (Index i = 0; i < 2 * d_joint; ++i) {
            const Index row = place(piece, i);
            for (Index k = 0; k <= i; ++k) {
                const Complex& entry = solver.at(i, k);
                const Index column = place(piece, k);
                add(row, column, entry.re[lane], k < i ? entry.im[lane] : 0);
                if (k < i)
                    add(column, row, entry.re[lane], -entry.im[lane]);
            }
            const Complex& wanted = solver.at(2 * d_joint, i);
            add(row, d_size, wanted.re[lane], -wanted.im[lane]);
        }
    }

    // Gauss-Jordan in place: the inverse, and the solution in the extra column. The matrix is
    // positive definite, so no row is exchanged.
    void invert(float floor)
    {
        for (Index p = 0; p < d_size; ++p) {
            float *pivot_re = d_re + p * d_stride, *pivot_im = d_im + p * d_stride;
            const float inverse = 1 / (pivot_re[p] > floor ? pivot_re[p] : floor);
            pivot_re[p] = 1;
            pivot_im[p] = 0;
            for (Index k = 0; k < d_stride; ++k) {
                pivot_re[k] *= inverse;
                pivot_im[k] *= inverse;
            }
            for (Index row = 0; row < d_size; ++row) {
                float *re = d_re + row * d_stride, *im = d_im + row * d_stride;
                const float a = re[p], b = im[p];
                if (row == p || (a == 0 && b == 0))
                    continue;
                for (Index k = 0; k < d_stride; k += lanes) {
                    const Floats x = load(pivot_re + k), y = load(pivot_im + k);
                    store(re + k, load(re + k) - a * x + b * y);
                    store(im + k, load(im + k) - a * y - b * x);
                }
                re[p] = -a * inverse;
                im[p] = -b * inverse;
            }
        }
    }

    void give(PieceSolver& solver, Index lane, Index piece) const
    {
        for (Index i = 0; i < 2 * d_joint; ++i) {
            const Index row = place(piece, i) * d_stride;
            for (Index k = 0; k < 2 * d_joint; ++k) {
                const Index entry = row + place(piece, k);
                solver.at(i, k).re[lane] = d_re[entry];
                solver.at(i, k).im[lane] = d_im[entry];
            }
            solver.at(2 * d_joint, i).re[lane] = d_re[row + d_size];
            solver.at(2 * d_joint, i).im[lane] = -d_im[row + d_size];
        }
    }

private:
    Index place(Index piece, Index i) const
    {
        const Index unwrapped = piece * d_joint + i;
        return unwrapped < d_size ? unwrapped : unwrapped - d_size;
    }

    void add(Index row, Index column, float re, float im)
    {
        d_re[row * d_stride + column] += re;
        d_im[row * d_stride + column] += im;
    }

    const Index d_joint, d_size, d_stride;
    Buffer<float> d_re, d_im;
};

// As many solvers as one frame's pieces need.
class Solvers
{
public:
    Solvers(const Mmse& job, Index count) : d_solvers(count)
    {
        try {
            for (; d_count < count; ++d_count)
                d_solvers[d_count] = new PieceSolver(job);
        } catch (...) {
            release();
            throw;
        }
    }
    ~Solvers() { release(); }

    PieceSolver& of_piece(Index piece) { return *d_solvers[piece / lanes]; }

private:
    void release()
    {
        while (d_count)
            delete d_solvers[--d_count];
    }

    Buffer<PieceSolver*> d_solvers;
    Index d_count = 0;
};

void solve_isolated(const Mmse& job)
{
    const Index total = job.band.frames * job.band.pieces;
    PieceSolver solver(job);
    for (Index first = 0; first < total; first += lanes) {
        solver.factor(first, smaller(lanes, total - first));
        solver.solve();
    }
}

void solve_joined(const Mmse& job)
{
    const Index pieces = job.band.pieces, together = larger(1, lanes / pieces);
    Solvers solvers(job, round_up(together * pieces, lanes) / lanes);
    Joints joints(pieces, job.band.taps - 1);
    for (Index frame = 0; frame < job.band.frames; frame += together) {
        const Index count = smaller(together, job.band.frames - frame) * pieces;
        for (Index i = 0; i < count; i += lanes)
            solvers.of_piece(i).factor(frame * pieces + i, smaller(lanes, count - i));
        for (Index first = 0; first < count; first += pieces) {
            joints.clear();
            for (Index i = first; i < first + pieces; ++i)
                joints.add(solvers.of_piece(i), i % lanes, i - first);
            joints.invert(job.noise_power[frame + first / pieces] * 1e-6f);
            for (Index i = first; i < first + pieces; ++i)
                joints.give(solvers.of_piece(i), i % lanes, i - first);
        }
        for (Index i = 0; i < count; i += lanes)
            solvers.of_piece(i).solve();
    }
}

} // namespace

void band_mmse(const Mmse& job)
{
    [[maybe_unused]] const FlushDenormals flush;
    if (job.band.isolated())
        solve_isolated(job);
    else
        solve_joined(job);
}

} // namespace zakotfs::ZAKOTFS_ISA

// Banded Cholesky factorization of C = H H^H + noise on one piece a lane, with its solve and the
// band of its inverse (Takahashi's recurrence).
//
// With b = taps - 1, a piece's inputs reach inputs + b outputs. Unless the piece is isolated, it
// shares the first b and the last b of them with its neighbors. These joints are left standing:
// factor() gives their Schur complement, and solve() takes their solution and inverse.
#pragma once

#include "pieces.h"

namespace zakotfs::ZAKOTFS_ISA {

// sum[i] += Sign * column[offset + Slide * p + i] * conj(column[pivot + Slide * p]), over the columns
// that stand p = begin .. end - 1 places before `columns`.
template <int Sign, int Rows, int Slide, int PivotSlide = 1>
inline void sweep(Complex* sum, const Complex* columns, Index stride, Index begin, Index end,
                  Index offset, Index pivot = 0)
{
    for (Index p = begin; p < end; ++p) {
        const Complex* column = columns - p * stride;
        const Complex factor = column[pivot + PivotSlide * p];
        for (Index i = 0; i < Rows; ++i)
            sum[i].add_conj<Sign>(column[offset + Slide * p + i], factor);
    }
}

class PieceSolver
{
public:
    explicit PieceSolver(const Mmse& job)
        : pieces(job.band),
          b(job.band.taps - 1),
          joint(job.band.isolated() ? 0 : b),
          joints((2 * joint + 1) * 2 * joint),
          d_job(job),
          d_outputs(job.band.inputs + b),
          d_end(d_outputs - joint),
          d_border(b + block),
          d_stride(d_border + (joint ? round_up(joint + 1, block) : 1)),
          d_slots(b + 1 + joint),
          d_columns(d_outputs * d_stride),
          d_vector(d_outputs),
          d_noise(job.noise_band ? d_end * job.noise_width : 0),
          d_front(round_up(d_slots, block) * d_slots),
          d_multipliers(d_slots),
          d_product(round_up(d_slots, block))
    {
    }

    // Entry (row, column) of the joints' system: the first b outputs, then the last b. Row
    // 2 * joint is the conjugate of the right-hand side, and later that of the solution.
    Complex& at(Index row, Index column) { return joints[row * 2 * joint + column]; }

    void factor(Index first_piece, Index count)
    {
        fetch(first_piece, count);
        joints.clear();
        for (Index c = 0; c < joint; ++c)
            start_border(c);
        Index folded = joint;
        for (Index c = joint; c < d_outputs; ++c) {
            band_column<true>(c);
            border_column(c);
            if (c >= d_end) {
                keep_joint_column(c);
                continue;
            }
            divide_by_pivot(c);
            if (joint && (c + 1 - folded == 8 || c + 1 == d_end)) {
                fold_border(c, c + 1 - folded);
                folded = c + 1;
            }
        }
    }

    void solve()
    {
        Complex* u = d_vector;
        for (Index s = 0; s < joint; ++s) {
            u[s] = at(2 * joint, s).conj();
            u[d_end + s] = at(2 * joint, joint + s).conj();
        }
        for (Index c = d_end - 1; c >= joint; --c) {
            const Complex* l = column(c);
            Complex sum = l[d_border + joint].conj();
            for (Index s = 0; s < joint; ++s)
                sum.add_conj<-1>(u[s], l[d_border + s]);
            for (Index d = smaller(b, d_outputs - 1 - c); d > 0; --d)
                sum.add_conj<-1>(u[c + d], l[d]);
            u[c] = sum * l[0].re;
        }
        for (Index j = 0; j < d_job.band.inputs; ++j) {
            Complex sum = {};
            for (Index t = 0; t <= b; ++t)
                sum.add_conj(u[j + t], pieces.gains[j * pieces.stride + t]);
            u[j] = sum;
        }
        pieces.scatter_add(u, 0, d_job.band.inputs, d_job.estimate);
        if (!d_job.trace)
            return;

        // trace(H^H C^-1 H) = outputs - noise_power * trace(C^-1 R)
        const Floats share = float(d_end) - d_power * inverse_trace();
        for (Index lane = 0; lane < pieces.used; ++lane)
            d_job.trace[pieces.frame[lane]] += share[lane];
    }

    Pieces pieces;
    const Index b, joint;
    Buffer<Complex> joints;

private:
    // A column of the factor: 1 / pivot, b entries of the band, zeros, then from d_border on the
    // rows of the first joint and the conjugate of the right-hand side.
    Complex* column(Index c) const { return d_columns + c * d_stride; }

    void fetch(Index first_piece, Index count)
    {
        const Band& band = d_job.band;
        pieces.select(first_piece, count);
        pieces.gather(d_job.received, band.shift, d_end, d_vector);
        for (Index lane = 0; lane < lanes; ++lane)
            d_power[lane] = d_job.noise_power[pieces.frame[lane]];
        if (d_job.occupied)
            pieces.visit(0, band.inputs, [&](Index lane, Index j, Index entry) {
                constexpr float zero[2] = {};
                for (Index t = 0; t <= b && d_job.occupied[entry] == 0; ++t)
                    pieces.gains[j * pieces.stride + t].set(lane, zero);
            });
        const Index width = d_job.noise_width;
        if (d_job.noise_band)
            pieces.visit(band.shift, d_end, [&](Index lane, Index i, Index entry) {
                for (Index d = 0; d < width; ++d)
                    d_noise[i * width + d].set(lane, d_job.noise_band + 2 * (entry * width + d));
            });
    }

    // Earlier columns that are eliminated lie from nearest(c) to before farthest(c) places back.
    Index nearest(Index c) const { return larger(1, c - d_end + 1); }
    Index farthest(Index c) const { return smaller(b, c - joint) + 1; }

    template <bool Eliminate>
    void band_column(Index c)
    {
        Complex* l = column(c);
        const Index last_input = smaller(c, d_job.band.inputs - 1), skipped = c - last_input;
        for (Index d = 0; d <= b; d += block) {
            Complex sum[block] = {};
            sweep<1, block, 1>(sum, pieces.gains + last_input * pieces.stride, pieces.stride, 0,
                               smaller(b - d, c) + 1 - skipped, d + skipped, skipped);
            if (Eliminate)
                sweep<-1, block, 1>(sum, l, d_stride, nearest(c), smaller(farthest(c), b - d + 1), d);
            for (Index i = 0; i < block; ++i)
                l[d + i] = sum[i];
        }
        if (c >= d_end)
            return;
        if (!d_job.noise_band)
            l[0].re += d_power;
        for (Index d = 0; d_job.noise_band && d < d_job.noise_width; ++d) {
            l[d].re += d_power * d_noise[c * d_job.noise_width + d].re;
            l[d].im += d_power * d_noise[c * d_job.noise_width + d].im;
        }
    }

    void start_border(Index s)
    {
        band_column<false>(s);
        for (Index row = s; row < joint; ++row)
            at(row, s) = column(s)[row - s];
        at(2 * joint, s) = d_vector[s].conj();
    }

    void border_column(Index c)
    {
        Complex* border = column(c) + d_border;
        const Complex wanted = c < d_end ? d_vector[c].conj() : Complex{};
        if (!joint) {
            Complex sum = wanted;
            sweep<-1, 1, 0>(&sum, column(c), d_stride, nearest(c), farthest(c), d_border);
            border[0] = sum;
            return;
        }
        for (Index s = 0; s <= joint; s += block) {
            Complex sum[block] = {};
            sweep<-1, block, 0>(sum, column(c), d_stride, nearest(c), farthest(c), d_border + s);
            for (Index i = 0; i < block; ++i)
                border[s + i] = sum[i];
        }
        for (Index s = c - b; s < joint; ++s) {
            border[s].re += column(s)[c - s].re;
            border[s].im -= column(s)[c - s].im;
        }
        border[joint].re += wanted.re;
        border[joint].im += wanted.im;
    }

    void divide_by_pivot(Index c)
    {
        Complex* l = column(c);
        // Rounding must not make a pivot negative. No true pivot is near this floor.
        const Floats floor = d_power * 1e-6f, pivot = l[0].re > floor ? l[0].re : floor;
        float roots[lanes];
        for (Index lane = 0; lane < lanes; ++lane)
            roots[lane] = __builtin_sqrtf(pivot[lane]);
        const Floats inverse = 1 / load(roots);
        l[0].re = inverse;
        for (Index d = 1; d <= b; ++d)
            l[d] = l[d] * inverse;
        for (Index s = 0; s <= joint; ++s)
            l[d_border + s] = l[d_border + s] * inverse;
    }

    // Takes the last `count` columns' part out of the first joint, while they are in the cache.
    void fold_border(Index c, Index count)
    {
        for (Index s = 0; s < joint; ++s)
            for (Index row = s / block * block; row <= joint; row += block) {
                Complex sum[block] = {};
                sweep<-1, block, 0, 0>(sum, column(c), d_stride, 0, count, d_border + row,
                                       d_border + s);
                for (Index i = larger(0, s - row); i < block && row + i <= joint; ++i) {
                    Complex& entry = at(row + i < joint ? row + i : 2 * joint, s);
                    entry.re += sum[i].re;
                    entry.im += sum[i].im;
                }
            }
    }

    void keep_joint_column(Index c)
    {
        const Complex* l = column(c);
        const Index own = joint + c - d_end;
        for (Index row = own; row < 2 * joint; ++row)
            at(row, own) = l[row - own];
        for (Index s = 0; s < joint; ++s)
            at(own, s) = l[d_border + s].conj();
        at(2 * joint, own) = l[d_border + joint];
    }

    // The front holds C^-1 among b + 1 neighboring outputs, in rotation, and the first joint.
    Index slot(Index output) const { return output < joint ? b + 1 + output : output % (b + 1); }
    Complex& front(Index row, Index column) { return d_front[row * d_slots + column]; }

    // What C^-1[row, c] = inverse and its mirror image add to trace(C^-1 R), for row >= c.
    Floats trace_term(Index row, Index c, const Complex& inverse) const
    {
        if (!d_job.noise_band)
            return row == c ? inverse.re : Floats{};
        if (row - c >= d_job.noise_width)
            return Floats{};
        const Complex& r = d_noise[c * d_job.noise_width + row - c];
        return (row == c ? 1.0f : 2.0f) * (inverse.re * r.re + inverse.im * r.im);
    }

    Floats inverse_trace()
    {
        Floats trace = {};
        d_front.clear();
        const auto output = [&](Index i) { return i < joint ? i : d_end + i - joint; };
        for (Index i = 0; i < 2 * joint; ++i)
            for (Index k = 0; k < 2 * joint; ++k) {
                front(slot(output(i)), slot(output(k))) = at(i, k);
                if (k < joint && i >= k)
                    trace += trace_term(output(i), k, at(i, k));
            }
        for (Index c = d_end - 1; c >= joint; --c) {
            const Index own = slot(c);
            advance_front(c, own);
            trace += trace_term(c, c, d_product[own]);
            for (Index d = 1; d < d_job.noise_width; ++d)
                trace += trace_term(c + d, c, d_product[slot(c + d)]);
            for (Index s = larger(0, c - b); s < joint; ++s)
                trace += trace_term(c, s, d_product[slot(s)].conj());
        }
        return trace;
    }

    // Leaves column c of C^-1 in d_product, by slot, and enters it in the front.
    void advance_front(Index c, Index own)
    {
        const Complex* l = column(c);
        const Floats inverse = l[0].re;
        d_multipliers[own] = Complex{};
        for (Index d = 1; d <= b; ++d)
            d_multipliers[own + d > b ? own + d - b - 1 : own + d] = l[d] * inverse;
        for (Index s = 0; s < joint; ++s)
            d_multipliers[b + 1 + s] = l[d_border + s] * inverse;
        Index row = 0;
        for (; row + 1 < d_slots; row += block)
            multiply_front<block>(row);
        if (row < d_slots)
            multiply_front<1>(row);
        Floats from_re = inverse * inverse, from_im = {};
        for (Index i = 0; i < d_slots; ++i) {
            from_re -= d_multipliers[i].re * d_product[i].re;
            from_im -= d_multipliers[i].im * d_product[i].im;
            front(i, own) = d_product[i];
            front(own, i) = d_product[i].conj();
        }
        front(own, own) = d_product[own] = { from_re + from_im, Floats{} };
    }

    template <int Rows>
    void multiply_front(Index row)
    {
        Complex sum[Rows] = {};
        const Complex* rows = &front(row, 0);
        for (Index k = 0; k < d_slots; ++k) {
            const Complex factor = d_multipliers[k];
            for (Index i = 0; i < Rows; ++i)
                sum[i].template add<-1>(rows[i * d_slots + k], factor);
        }
        for (Index i = 0; i < Rows; ++i)
            d_product[row + i] = sum[i];
    }

    const Mmse d_job;
    const Index d_outputs, d_end, d_border, d_stride, d_slots;
    Buffer<Complex> d_columns, d_vector, d_noise, d_front, d_multipliers, d_product;
    Floats d_power = {};
};

} // namespace zakotfs::ZAKOTFS_ISA

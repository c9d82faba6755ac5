// The channel as a filter for each knot in time, applied by FFTs of overlapping segments.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {

// From `line`, which must be zero from the signal's end on.
void Frame::to_segments(const Matrix& signals, Index which)
{
    for (const bool real : { true, false })
        for (Index column = 0; column < t.knots; column += lanes)
            for (Index row = 0; row < t.hop; row += lanes) {
                Floats block[lanes];
                for (Index i = 0; i < lanes; ++i)
                    block[i] = load((real ? line.re() : line.im()) + (column + i) * t.hop + row);
                transpose(block);
                for (Index i = 0, first = which * t.hop + row; i < lanes; ++i)
                    store((real ? signals.re(first + i) : signals.im(first + i)) + margin + column, block[i]);
            }
}

void Frame::from_segments(const Matrix& signals, Index which)
{
    for (const bool real : { true, false })
        for (Index column = 0; column < t.knots; column += lanes)
            for (Index row = 0; row < t.hop; row += lanes) {
                Floats block[lanes];
                for (Index i = 0, first = which * t.hop + row; i < lanes; ++i)
                    block[i] = load((real ? signals.re(first + i) : signals.im(first + i)) + margin + column);
                transpose(block);
                for (Index i = 0; i < lanes; ++i)
                    store((real ? line.re() : line.im()) + (column + i) * t.hop + row, block[i]);
            }
}

// With `scratch`, a spectrum that is not kept yet will not be needed again, and stays out of the cache's way.
const Complex* Frame::spectrum_of_taps(Index link, Index knot, Complex* scratch)
{
    const Index slot = link * groups + knot / lanes;
    Complex* out = scratch && !taps_kept[slot] ? scratch : tap_spectra + slot * (t.size + 1);
    if (taps_kept[slot])
        return out;
    taps_kept[slot] = !scratch;
    const float *re = taps.re(link * width) + knot, *im = taps.im(link * width) + knot;
    const Index reach = t.reach, mask = t.size - 1, count = width, stride = taps.stride;
    fft.forward(
        [=](Index i) {
            const Index tap = (i + reach) & mask;
            return tap < count ? Complex{ load(re + tap * stride), load(im + tap * stride) } : Complex{};
        },
        out);
    return out;
}

// A knot's piece of a signal is the signal times the hat function around that knot.
const Complex* Frame::spectrum_of_piece(const Matrix& signals, Index stream, Index knot, Complex* scratch)
{
    const Index slot = stream * groups + knot / lanes;
    Complex* out = &signals == &sent ? piece_spectra + slot * (t.size + 1) : scratch;
    if (&signals == &sent && pieces_kept[slot])
        return out;
    pieces_kept[slot] |= &signals == &sent;
    const float *re = signals.re(stream * t.hop) + knot, *im = signals.im(stream * t.hop) + knot, *shape = hat;
    const Index *at = offsets, hop = t.hop, mask = t.size - 1;
    fft.forward(
        [=](Index i) {
            return ((i + hop) & mask) < 2 * hop ? Complex{ load(re + at[i]), load(im + at[i]) } * shape[i] : Complex{};
        },
        out);
    return out;
}

void Frame::spectrum_of_segment(const Matrix& signals, Index which, Index knot, bool tapered, Complex* out)
{
    const float *re = signals.re(which * t.hop) + knot, *im = signals.im(which * t.hop) + knot, *shape = taper;
    const Index* at = offsets;
    fft.forward([=](Index i) { return Complex{ load(re + at[i]), load(im + at[i]) } * (tapered ? shape[i] : 1); },
                out);
}

void Frame::subtract_echo(const Matrix& signals, const float* scales, Matrix& from)
{
    const Index pitch = t.size + 1;
    for (Index knot = 0; knot < t.knots; knot += lanes) {
        const Complex* x = spectrum_of_piece(signals, 0, knot, spectra + pitch);
        const Complex* y = t.streams > 1 ? spectrum_of_piece(signals, 1, knot, spectra + 2 * pitch) : nullptr;
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            float *re = from.re(antenna * t.hop) + knot, *im = from.im(antenna * t.hop) + knot;
            const Index* at = offsets;
            const auto subtract = [=, scale = scales[0]](Index i, const Complex& value) {
                store(re + at[i], load(re + at[i]) - value.re * scale);
                store(im + at[i], load(im + at[i]) - value.im * scale);
            };
            const Complex* h = spectrum_of_taps(link(antenna, 0), knot, nullptr);
            if (!y) {
                fft.inverse([=](Index f) { return times(h[f], x[f]); }, spectra, subtract);
                continue;
            }
            const Complex* g = spectrum_of_taps(link(antenna, 1), knot, nullptr);
            const float ratio = scales[1] / scales[0];
            fft.inverse([=](Index f) { return times(h[f], x[f]) + times(g[f], y[f]) * ratio; }, spectra, subtract);
        }
    }
    // Nothing is observed before the frame's start or after its end.
    for (Index row = 0; row < t.antennas * t.hop; ++row) {
        const Index last = margin + (end - row % t.hop + t.hop - 1) / t.hop;
        for (float* part : { from.re(row), from.im(row) }) {
            std::memset(part, 0, 4 * margin);
            std::memset(part + last, 0, 4 * (from.stride - last));
        }
    }
}

void Frame::cancel(float* left)
{
    [[maybe_unused]] const FlushDenormals flush;
    if (!modulated)
        modulate();
    constexpr float whole[most_streams] = { 1, 1 };
    residual.copy(received);
    subtract_echo(sent, whole, residual);
    for (Index antenna = 0; antenna < t.antennas; ++antenna) {
        Floats squares = {};
        for (Index n = 0; n < t.hop * residual.stride; n += lanes)
            squares += power(residual.get(antenna * t.hop, n));
        left[antenna] = left_power[antenna] = total(squares) / float(end) + 1e-9f;
    }
    cancelled = true;
}

void Frame::refine(float trust)
{
    [[maybe_unused]] const FlushDenormals flush;
    const Index size = t.size, pitch = size + 1;
    track_phase();
    // The step assumes a signal of even power. While little of the data is known, the preamble and the
    // pilots stand out from it, and a full step would overshoot where they are.
    const float pilot_power = float(t.streams * t.pilot_rows) / float(t.delay_bins);
    const float aliases = float(t.modes) / float(t.blocks);
    float scales[most_streams], faintest = 1;
    for (Index stream = 0; stream < t.streams; ++stream) {
        faintest = at_most(faintest, sent_power[stream]);
        scales[stream] = 1 / at_least(sent_power[stream], (sent_power[stream] + pilot_power * (aliases - 1)) / 1.6f);
    }
    for (Index antenna = 0; antenna < t.antennas; ++antenna)
        for (Index n = 0; n < t.body; ++n) {
            const Index row = antenna * t.hop + n % t.hop, column = margin + n / t.hop;
            residual.set(row, column, residual.at(row, column) * faintest);
        }
    for (Index knot = 0; knot < t.knots; knot += lanes) {
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            Complex* segment = spectra;
            spectrum_of_segment(residual, antenna, knot, false, segment);
            for (Index stream = 0; stream < t.streams; ++stream) {
                const Complex* piece = spectrum_of_piece(sent, stream, knot, nullptr);
                const Index first = link(antenna, stream) * width, reach = t.reach, count = width, stride = gradient.stride;
                float *re = gradient.re(first) + knot, *im = gradient.im(first) + knot;
                // The last stream may overwrite the segment.
                fft.inverse([=](Index f) { return times(segment[f], piece[f].conj()); },
                            segment + (t.streams - 1 - stream) * pitch, [=, scale = scales[stream]](Index i, const Complex& value) {
                                if (const Index tap = (i + reach) & (size - 1); tap < count)
                                    store(re + tap * stride, value.re * scale), store(im + tap * stride, value.im * scale);
                            });
            }
        }
    }
    taps_kept.clear();
    for (Index antenna = 0; antenna < t.antennas; ++antenna)
        for (Index stream = 0; stream < t.streams; ++stream)
            denoise(link(antenna, stream), left_power[antenna] * sent_power[stream] * scales[stream] * scales[stream], trust);
    cancelled = false;
}

// Adds (I + R V)^-1 H^H N^-1 input to `update`, where R = H^H N^-1 H, for each knot and frequency.
// `again` takes the last update off the matched filter's output first.
void Frame::filter_segments(const Matrix& input, const float* doubt, const float* noise, bool again, float* gain)
{
    const Index size = t.size, pitch = size + 1;
    Complex *segment = spectra, *second = segment + pitch, *scratch = second + pitch;
    Complex *matched = scratch + pitch, *other = matched + pitch;
    Complex *diagonal = other + pitch, *cross = diagonal + pitch;
    const Index first_counted = larger(t.body / t.hop, 1);
    Floats sums[most_streams] = {};
    for (Index knot = 0; knot < t.knots; knot += lanes) {
        Floats own[most_streams] = {};
        const auto add_to_update = [&](Index stream) {
            float *re = update.re(stream * t.hop) + knot, *im = update.im(stream * t.hop) + knot;
            return [=, shape = +hat, at = +offsets, hop = t.hop](Index i, const Complex& value) {
                if (((i + hop) & (size - 1)) < 2 * hop) {
                    store(re + at[i], load(re + at[i]) + value.re * shape[i]);
                    store(im + at[i], load(im + at[i]) + value.im * shape[i]);
                }
            };
        };
        for (Index stream = 0; stream < t.streams && again; ++stream)
            spectrum_of_segment(first_update, stream, knot, true, matched + stream * pitch);
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            const float weight = 1 / noise[antenna];
            const bool last = antenna == t.antennas - 1;
            const auto before = [&](const Complex& held) { return antenna ? held : again ? -held : Complex{}; };
            const Complex* h = spectrum_of_taps(link(antenna, 0), knot, cancelled ? nullptr : second);
            spectrum_of_segment(input, antenna, knot, true, segment);
            if (t.streams == 1) {
                const auto sum = [&](Index f, Floats& r) {
                    Complex m = antenna || again ? before(matched[f]) : Complex{};
                    m.add_conj(segment[f] * weight, h[f]);
                    r = power(h[f]) * weight + (antenna ? diagonal[f].re : Floats{});
                    return m;
                };
                for (Index f = 0; f < size && !last; ++f)
                    matched[f] = sum(f, diagonal[f].re);
                Floats passed = {};
                const auto filtered = [&, v = doubt[0]](Index f) {
                    Floats r;
                    const Complex m = sum(f, r);
                    const Floats scale = 1 / (1 + r * v);
                    passed += r * scale;
                    return m * scale;
                };
                if (last)
                    fft.inverse(filtered, segment, add_to_update(0));
                own[0] = passed;
                continue;
            }
            const Complex* g = spectrum_of_taps(link(antenna, 1), knot, cancelled ? nullptr : scratch);
            for (Index f = 0; f < size; ++f) {
                Complex m = before(matched[f]), n = before(other[f]), c = antenna ? cross[f] : Complex{};
                Complex r = antenna ? diagonal[f] : Complex{};
                m.add_conj(segment[f] * weight, h[f]);
                n.add_conj(segment[f] * weight, g[f]);
                c.add_conj(g[f] * weight, h[f]);
                r = r + Complex{ power(h[f]), power(g[f]) } * weight;
                if (last) {
                    const Floats a = 1 + r.re * doubt[0], b = 1 + r.im * doubt[1], coupling = power(c);
                    const Floats scale = 1 / at_least(a * b - coupling * (doubt[0] * doubt[1]), all(1));
                    segment[f] = (m * b - times(c, n) * doubt[1]) * scale;
                    second[f] = (n * a - times(c.conj(), m) * doubt[0]) * scale;
                    own[0] += (r.re * b - coupling * doubt[1]) * scale;
                    own[1] += (r.im * a - coupling * doubt[0]) * scale;
                } else
                    matched[f] = m, other[f] = n, cross[f] = c, diagonal[f] = r;
            }
        }
        const Floats knots = counting() + float(knot);
        for (Index stream = 0; stream < t.streams; ++stream) {
            sums[stream] += (knots >= float(first_counted)) & (knots < float(t.knots - 1)) ? own[stream] : Floats{};
            Complex* own_spectrum = segment + stream * pitch;
            if (t.streams > 1)
                fft.inverse([=](Index f) { return own_spectrum[f]; }, own_spectrum, add_to_update(stream));
        }
    }
    for (Index stream = 0; stream < t.streams; ++stream)
        gain[stream] = at_least(total(sums[stream]) / float(size * (t.knots - 1 - first_counted)), 1e-6f);
}

void Frame::equalize(const float* doubt, const float* noise, bool polish, float* predicted, float* header)
{
    [[maybe_unused]] const FlushDenormals flush;
    const Matrix& input = cancelled ? residual : received;
    float gain[most_streams];
    update.clear();
    filter_segments(input, doubt, noise, false, gain);
    if (polish) {
        first_update.copy(update);
        remainder.copy(input);
        subtract_echo(first_update, doubt, remainder);
        filter_segments(remainder, doubt, noise, true, gain);
    }
    float scales[most_streams] = {};
    for (Index stream = 0; stream < t.streams; ++stream) {
        from_segments(update, stream);
        demodulate(stream);
        scales[stream] = 1 / gain[stream];
        predicted[stream] = at_least(scales[stream] - doubt[stream], 1e-6f);
    }
    const float *__restrict re = grid.re(), *__restrict im = grid.im();
    float *__restrict out_re = estimates.re(), *__restrict out_im = estimates.im();
    const std::int32_t* __restrict at = places;
    for (Index i = 0; i < t.symbols; ++i)
        out_re[i] = re[at[i]], out_im[i] = im[at[i]];
    const Index headers = t.streams * header_symbols;
    const Floats mixed = by_stream(scales);
    for (Index i = 0; i < t.symbols; i += lanes) {
        const Complex change = estimates.get(0, i) * (i < headers ? all(scales[i / header_symbols]) : mixed);
        estimates.put(0, i, believed ? belief.get(0, i) + change : change);
    }
    for (Index i = 0; i < headers; ++i)
        header[2 * i] = out_re[i], header[2 * i + 1] = out_im[i];
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

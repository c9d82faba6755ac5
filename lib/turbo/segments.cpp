// The channel as a filter for each knot in time, applied by FFTs of overlapping segments.
#include "frame.h"

namespace zakotfs::ZAKOTFS_ISA::turbo {
namespace {

auto shaped(const Complex* segment, const float* shape)
{
    return [=](Index n) { return segment[n] * shape[n]; };
}

// A knot's piece of a signal is the signal times the hat function around that knot.
auto piece_of(const Complex* segment, const float* hat, Index size, Index hop)
{
    return [=, first = size / 2 - hop](Index n) {
        return std::size_t(n - first) < std::size_t(2 * hop) ? segment[n] * hat[n] : Complex{};
    };
}

// Adds a segment's samples from `first` to `end`, times shape(n), to what the earlier segments have left.
// Its last hop is new ground.
template <typename Shape>
auto overlap_add(Complex* segment, Index first, Index end, Index hop, Shape shape)
{
    return [=, fresh = end - hop](Index n, const Complex& value) {
        if (n >= first && n < end)
            segment[n] = n < fresh ? segment[n] + shape(n, value) : shape(n, value);
    };
}

void clear(Complex* values, Index count) { std::memset(static_cast<void*>(values), 0, count * sizeof *values); }

} // namespace

// With `scratch`, a spectrum that is not kept yet will not be needed again, and stays out of the cache's way.
const Complex* Frame::spectrum_of_taps(Index link, Index group, Complex* scratch)
{
    const Index slot = link * groups + group;
    Complex* out = scratch && !taps_kept[slot] ? scratch : tap_spectra + slot * pitch;
    if (taps_kept[slot])
        return out;
    taps_kept[slot] = !scratch;
    const float *re = taps.re(link * width) + group * lanes, *im = taps.im(link * width) + group * lanes;
    const Index reach = t.reach, mask = t.size - 1, count = width, stride = taps.stride;
    fft.forward(
        [=](Index i) {
            const Index tap = (i + reach) & mask;
            return tap < count ? Complex{ load(re + tap * stride), load(im + tap * stride) } : Complex{};
        },
        out);
    return out;
}

// `left` becomes `from` less the echo of each stream's signal times its scale, and `powers` its power.
// `keep` saves the spectra of the pieces, which must be those of `sent`.
void Frame::subtract_echo(const Signals& signals, const float* scales, const Signals& from, const Signals& left,
                          bool keep, float* powers)
{
    const Index size = t.size, hop = t.hop, first = size / 2 - hop - t.reach, last = size - first;
    const bool kept = &signals == &sent && pieces_kept;
    for (Index stream = 0; stream < t.streams && !kept; ++stream)
        signals.fill_margins(stream);
    for (Index antenna = 0; antenna < t.antennas; ++antenna)
        clear(segment(left, antenna, 0) + first, last - first - hop);
    for (Index group = 0; group < groups; ++group) {
        const auto home = [&](Index stream) { return keep || kept ? piece_spectrum(stream, group) : spectra + (1 + stream) * pitch; };
        const auto piece = [&](Index stream) { return piece_of(segment(signals, stream, group), hat, size, hop); };
        Complex *x = home(0), *y = t.streams > 1 ? home(1) : nullptr;
        if (y && !kept)
            fft.forward(piece(1), y);
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            const Complex* h = spectrum_of_taps(link(antenna, 0), group, nullptr);
            const Complex* g = y ? spectrum_of_taps(link(antenna, 1), group, nullptr) : nullptr;
            const auto echo = [=, ratio = y ? scales[1] / scales[0] : 0](Index f, const Complex& own) {
                return y ? times(h[f], own) + times(g[f], y[f]) * ratio : times(h[f], own);
            };
            const auto out = overlap_add(segment(left, antenna, group), first, last, hop, [](Index, const Complex& value) { return value; });
            const auto keep_and_echo = [=, needed = keep || t.antennas > 1](Index f, Complex& value) {
                if (needed)
                    x[f] = value;
                value = echo(f, value);
            };
            if (kept || antenna)
                fft.run(nullptr, [=](Index f, Complex& value) { value = echo(f, x[f]); }, out, spectra);
            else
                fft.run(piece(0), keep_and_echo, out, spectra);
        }
    }
    pieces_kept |= keep;
    for (Index antenna = 0; antenna < t.antennas; ++antenna) {
        left.fold_margins(antenna, hop + t.reach, t.reach);
        // Nothing is observed after the frame's end.
        Floats observed = float(end) - counting() * float(stretch);
        const Complex* whole = from[antenna];
        Complex* rest = left[antenna];
        Floats squares = {};
        const float scale = scales[0];
        for (Index n = 0; n < stretch; ++n, observed -= 1) {
            const Complex value = whole[n] - rest[n] * scale;
            const auto inside = observed > 0;
            rest[n] = { inside ? value.re : Floats{}, inside ? value.im : Floats{} };
            squares += power(rest[n]);
        }
        powers[antenna] = total(squares) / float(end) + 1e-9f;
    }
}

void Frame::find_residual(bool keep)
{
    if (!modulated)
        modulate();
    constexpr float whole[most_streams] = { 1, 1 };
    subtract_echo(sent, whole, received, residual, keep, left_power);
    cancelled = true;
}

void Frame::cancel(float* left)
{
    [[maybe_unused]] const FlushDenormals flush;
    find_residual(false);
    std::memcpy(left, left_power, 4 * t.antennas);
}

void Frame::refine(float trust)
{
    [[maybe_unused]] const FlushDenormals flush;
    find_residual(true);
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
    const Floats lead = float(t.body) - counting() * float(stretch);
    for (Index antenna = 0; antenna < t.antennas; ++antenna) {
        for (Index n = 0; n < smaller(t.body, stretch); ++n)
            residual[antenna][n] = residual[antenna][n] * (float(n) < lead ? all(faintest) : all(1));
        residual.fill_margins(antenna);
    }
    for (Index group = 0; group < groups; ++group)
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            const auto into_gradient = [&](Index stream) {
                const Index first = link(antenna, stream) * width;
                float *re = gradient.re(first) + group * lanes, *im = gradient.im(first) + group * lanes;
                return [=, scale = scales[stream], reach = t.reach, mask = t.size - 1, count = width,
                        stride = gradient.stride](Index i, const Complex& value) {
                    if (const Index tap = (i + reach) & mask; tap < count)
                        store(re + tap * stride, value.re * scale), store(im + tap * stride, value.im * scale);
                };
            };
            const Complex *x = piece_spectrum(0, group), *y = t.streams > 1 ? piece_spectrum(1, group) : nullptr;
            Complex* second = spectra + pitch;
            const auto correlate = [=](Index f, Complex& value) {
                if (y)
                    second[f] = times_conj(value, y[f]);
                value = times_conj(value, x[f]);
            };
            fft.run([from = segment(residual, antenna, group)](Index n) { return from[n]; }, correlate, into_gradient(0), spectra);
            if (y)
                fft.inverse(second, into_gradient(1), second);
        }
    if (!refined)
        pilot_taps.copy(taps);
    refined = true;
    taps_kept.clear();
    for (Index antenna = 0; antenna < t.antennas; ++antenna)
        for (Index stream = 0; stream < t.streams; ++stream)
            denoise(link(antenna, stream), left_power[antenna] * sent_power[stream] * scales[stream] * scales[stream], trust);
    cancelled = false;
}

// `out` becomes (I + R V)^-1 (H^H N^-1 input - less), where R = H^H N^-1 H, for each knot and frequency.
void Frame::filter_segments(const Signals& input, const Signals* less, const float* doubt, const float* noise,
                            const Signals& out, float* gain)
{
    const Index size = t.size, hop = t.hop, first = size / 2 - hop, first_counted = larger(t.body / hop, 1);
    Complex *matched = spectra + 3 * pitch, *other = matched + pitch, *diagonal = other + pitch, *cross = diagonal + pitch;
    const float v = doubt[0], w = doubt[t.streams - 1], unit = t.streams == 1 ? noise[t.antennas - 1] : 1;
    Floats sums[most_streams] = {};
    for (Index antenna = 0; antenna < t.antennas; ++antenna)
        input.fill_margins(antenna);
    for (Index stream = 0; stream < t.streams; ++stream)
        clear(segment(out, stream, 0) + first, hop);
    for (Index group = 0; group < groups; ++group) {
        Floats own = {}, others = {};
        const auto into_out = [&](Index stream) {
            return overlap_add(segment(out, stream, group), first, size - first, hop,
                               [shape = +hat](Index n, const Complex& value) { return value * shape[n]; });
        };
        for (Index stream = 0; stream < t.streams && less; ++stream)
            fft.run(
                shaped(segment(*less, stream, group), taper),
                [=, to = matched + stream * pitch](Index f, const Complex& value) { to[f] = value * -unit; }, nullptr, spectra);
        for (Index antenna = 0; antenna < t.antennas; ++antenna) {
            const float weight = 1 / noise[antenna];
            const bool begun = antenna || less, last = antenna == t.antennas - 1;
            const auto in = shaped(segment(input, antenna, group), taper);
            const Complex* h = spectrum_of_taps(link(antenna, 0), group, cancelled ? nullptr : spectra + pitch);
            if (t.streams == 1) {
                // The sums are kept in units of the last antenna's noise, whose own terms then need no weight.
                const auto hold = [=, share = weight * unit](Index f, Complex& value) {
                    matched[f] = times_conj(value, h[f]) * share + (begun ? matched[f] : Complex{});
                    diagonal[f].re = power(h[f]) * share + (antenna ? diagonal[f].re : Floats{});
                };
                const auto solve = [=, &own](Index f, Complex& value) {
                    Floats r = power(h[f]);
                    value = times_conj(value, h[f]);
                    if (begun)
                        value = value + matched[f];
                    if (antenna)
                        r += diagonal[f].re;
                    const Floats scale = reciprocal(unit + r * v);
                    own += r * scale;
                    value = value * scale;
                };
                last ? fft.run(in, solve, into_out(0), spectra) : fft.run(in, hold, nullptr, spectra);
                continue;
            }
            const Complex* g = spectrum_of_taps(link(antenna, 1), group, cancelled ? nullptr : spectra + 2 * pitch);
            fft.forward(in, spectra);
            for (Index f = 0; f < size; ++f) {
                Complex m = begun ? matched[f] : Complex{}, n = begun ? other[f] : Complex{};
                Complex c = antenna ? cross[f] : Complex{}, r = antenna ? diagonal[f] : Complex{};
                m.add_conj(spectra[f] * weight, h[f]);
                n.add_conj(spectra[f] * weight, g[f]);
                c.add_conj(g[f] * weight, h[f]);
                r = r + Complex{ power(h[f]), power(g[f]) } * weight;
                if (!last) {
                    matched[f] = m, other[f] = n, cross[f] = c, diagonal[f] = r;
                    continue;
                }
                const Floats a = 1 + r.re * v, b = 1 + r.im * w, coupling = power(c);
                const Floats scale = reciprocal(at_least(a * b - coupling * (v * w), all(1)));
                matched[f] = (m * b - times(c, n) * w) * scale;
                other[f] = (n * a - times(c.conj(), m) * v) * scale;
                own += (r.re * b - coupling * w) * scale;
                others += (r.im * a - coupling * v) * scale;
            }
            for (Index stream = 0; stream < t.streams && last; ++stream)
                fft.inverse(matched + stream * pitch, into_out(stream), matched + stream * pitch);
        }
        const auto counted = (knots_of(group) >= float(first_counted)) & (knots_of(group) < float(t.knots - 1));
        sums[0] += counted ? own : Floats{}, sums[1] += counted ? others : Floats{};
    }
    for (Index stream = 0; stream < t.streams; ++stream) {
        out.fold_margins(stream, hop, 0);
        gain[stream] = at_least(total(sums[stream]) / float(size * (t.knots - 1 - first_counted)), 1e-6f);
    }
}

void Frame::equalize(const float* doubt, const float* noise, bool polish, float* predicted, float* header)
{
    [[maybe_unused]] const FlushDenormals flush;
    const Signals& input = cancelled ? residual : received;
    float gain[most_streams], left[most_antennas], scales[most_streams] = {};
    filter_segments(input, nullptr, doubt, noise, update, gain);
    if (polish) {
        subtract_echo(update, doubt, input, remainder, false, left);
        filter_segments(remainder, &update, doubt, noise, correction, gain);
        for (Index stream = 0; stream < t.streams; ++stream)
            for (Index n = 0; n < stretch; ++n)
                update[stream][n] = update[stream][n] + correction[stream][n];
    }
    for (Index stream = 0; stream < t.streams; ++stream) {
        scales[stream] = 1 / gain[stream];
        predicted[stream] = at_least(scales[stream] - doubt[stream], 1e-6f);
    }
    demodulate(scales);
    for (Index i = 0; i < t.streams * header_symbols; ++i)
        header[2 * i] = estimates.re()[i], header[2 * i + 1] = estimates.im()[i];
}

} // namespace zakotfs::ZAKOTFS_ISA::turbo

// SoapySDR drivers for the tests, which refuse and buffer as real radios do:
//
//   zakhackrf  whole MS/s up to 20, 8 bits that wrap, half duplex; queued buffers are dropped at the stop
//   zakrtlsdr  receives only, in two ranges of rates, with 8 bits
//   zakusrp    an N210: takes any rate, and silently sets 100 MHz over the nearest whole number
//   zakb210    two channels each way, at any rate
//
// Their arguments, all optional:
//
//   tx=PATH, rx=PATH     the file that it sends into, and the one that it hears (see air.h)
//   air=PATH             both of these; the default is $STAND_IN_AIR
//   leakage=DB           it hears its own transmitter, on the same sample clock, instead of `air`
//   loop_delay=SAMPLES   from its transmitter to its receiver
//   echo=DB:SAMPLES:HZ   a target's gain, its delay beyond the loop's, and its Doppler
//   noise=DBFS           the default is -50
//   overflow=1           a reader that falls behind by more than the queue loses samples
//
// No radio runs faster than real time. But so that tests do not depend on the load, its clock waits for a
// late writer, for a late sender, and without `overflow` for a late reader.
#include "air.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <chrono>
#include <deque>
#include <random>
#include <thread>

using namespace SoapySDR;

namespace {

using Names = std::vector<std::string>;

// Pairs are indexed by the direction: transmit, then receive.
struct Model {
    size_t channels[2];
    Names antennas[2];
    double max_gain[2];
    RangeList rates;
    Range frequencies;
    size_t buffer, buffers;
    float full_scale;
    double master_clock = 0;
    bool full_duplex = true;
};

RangeList whole_megasamples()
{
    RangeList rates;
    for (double rate = 1e6; rate <= 20e6; rate += 1e6)
        rates.emplace_back(rate, rate);
    return rates;
}

const Names usrp_inputs = { "TX/RX", "RX2" };
const Model hackrf = { { 1, 1 }, { { "TX/RX" }, { "TX/RX" } }, { 61, 116 }, whole_megasamples(),
                       { 0, 7.25e9 }, 131072, 15, 127, 0, false };
const Model rtlsdr = { { 0, 1 }, { {}, { "RX" } }, { 0, 49.6 }, { { 225001, 300000 }, { 900001, 3200000 } },
                       { 24e6, 1764e6 }, 131072, 15, 127 };
const Model usrp = { { 1, 1 }, { { "TX/RX" }, usrp_inputs }, { 31.5, 38 }, { { 100e6 / 512, 25e6 } },
                     { 400e6, 4.4e9 }, 4096, 64, 32767, 100e6 };
const Model b210 = { { 2, 2 }, { { "TX/RX" }, usrp_inputs }, { 89.75, 76 }, { { 62.5e3, 61.44e6 } },
                     { 70e6, 6e9 }, 4096, 16, 32767 };

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

// Whether the condition came true in time.
template <typename Condition>
bool wait_for(Condition condition, long microseconds)
{
    for (const double end = now() + 1e-6 * double(microseconds); !condition();) {
        if (now() > end)
            return false;
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    return true;
}

class Radio : public Device
{
public:
    Radio(const Model& model, const Kwargs& arguments) : d_model(model), d_arguments(arguments)
    {
        const char* shared = std::getenv("STAND_IN_AIR");
        const std::string air = text("air", shared ? shared : "");
        d_sent = text("tx", air);
        const double loop = std::stod(text("loop_delay", "0"));
        double gain, delay, doppler;
        if (arguments.count("leakage"))
            d_paths.emplace_back(d_sent, std::stod(text("leakage", "")), loop, 0, true);
        if (std::sscanf(text("echo", "").c_str(), "%lf:%lf:%lf", &gain, &delay, &doppler) == 3)
            d_paths.emplace_back(d_sent, gain, loop + delay, doppler, true);
        if (const std::string heard = text("rx", d_paths.empty() ? air : ""); !heard.empty())
            d_paths.emplace_back(heard, 0, 0, 0, false);
        std::normal_distribution<float> normal(0, std::pow(10.f, std::stof(text("noise", "-50")) / 20) / M_SQRT2);
        for (Sample& value : d_noise)
            value = { normal(d_random), normal(d_random) };
    }

    size_t getNumChannels(int way) const override { return d_model.channels[way]; }
    bool getFullDuplex(int, size_t) const override { return d_model.full_duplex; }
    Names getStreamFormats(int, size_t) const override { return { SOAPY_SDR_CF32 }; }
    Names listAntennas(int way, size_t) const override { return d_model.antennas[way]; }
    void setAntenna(int way, size_t, const std::string& name) override { d_ways[way].antenna = name; }
    Range getGainRange(int way, size_t) const override { return { 0, d_model.max_gain[way] }; }
    void setGain(int way, size_t, double gain) override { d_ways[way].gain = gain; }
    RangeList getFrequencyRange(int, size_t) const override { return { d_model.frequencies }; }
    double getFrequency(int way, size_t) const override { return d_ways[way].frequency; }
    void setFrequency(int way, size_t, double frequency, const Kwargs&) override
    {
        d_ways[way].frequency = std::clamp(frequency, d_model.frequencies.minimum(), d_model.frequencies.maximum());
    }
    RangeList getSampleRateRange(int, size_t) const override { return d_model.rates; }
    double getSampleRate(int way, size_t) const override { return d_ways[way].rate; }
    void setSampleRate(int way, size_t, double rate) override
    {
        const double clock = d_model.master_clock;
        d_ways[way].rate = clock ? clock / std::round(clock / rate) : rate;
    }

    size_t getStreamMTU(Stream*) const override { return d_model.buffer; }

    Stream* setupStream(int way, const std::string&, const std::vector<size_t>& channels, const Kwargs&) override
    {
        if (d_ways[way].channels)
            throw std::runtime_error("the stream is already open");
        d_ways[way].channels = channels.size();
        d_ways[way].due = 0;
        if (way == SOAPY_SDR_TX && !d_sent.empty()) {
            const Way& tx = d_ways[way];
            d_file = open(d_sent.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0666);
            std::ofstream settings(d_sent + ".txt");
            settings.precision(17);
            settings << "rate " << tx.rate << "\nfrequency " << tx.frequency << "\ngain " << tx.gain
                     << "\nantenna " << tx.antenna << "\nchannels " << tx.channels << "\n";
        }
        return reinterpret_cast<Stream*>(&d_ways[way]);
    }

    void closeStream(Stream* stream) override
    {
        if (stream == reinterpret_cast<Stream*>(&d_ways[SOAPY_SDR_TX])) {
            radiate();
            long dropped = signal_in(d_filling);
            for (const Samples& buffer : d_queue)
                dropped += signal_in(buffer);
            d_queue.clear();
            d_filling.clear();
            if (!d_sent.empty()) {
                close(d_file);
                std::ofstream(d_sent + ".txt", std::ios::app) << "dropped " << dropped << "\n";
            }
        }
        reinterpret_cast<Way*>(stream)->channels = 0;
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int&, long long, long timeout) override
    {
        Way& tx = d_ways[SOAPY_SDR_TX];
        if (!wait_for([&] { return radiate(), d_queue.size() < d_model.buffers; }, timeout))
            return SOAPY_SDR_TIMEOUT;
        count = std::min(count, d_model.buffer - d_filling.size() / tx.channels);
        for (size_t n = 0; n < count; ++n)
            for (size_t channel = 0; channel < tx.channels; ++channel)
                d_filling.push_back(convert(static_cast<const Sample*>(buffers[channel])[n], true));
        // A buffer that is not full is never sent.
        if (d_filling.size() == d_model.buffer * tx.channels) {
            if (d_queue.empty())
                tx.due = std::max(tx.due, now() + double(d_model.buffer) / tx.rate);
            d_queue.push_back(std::move(d_filling));
            d_filling.clear();
        }
        return int(count);
    }

    int readStream(Stream*, void* const* buffers, size_t count, int&, long long&, long timeout) override
    {
        Way& rx = d_ways[SOAPY_SDR_RX];
        if (d_heard.empty() || d_given == d_model.buffer) {
            const double period = double(d_model.buffer) / rx.rate;
            rx.due = rx.due ? rx.due : now() + period;
            if (const long late = long((now() - rx.due) / period); late > long(d_model.buffers)) {
                rx.due += double(late) * period;
                if (d_arguments.count("overflow")) {
                    d_next += late * long(d_model.buffer);
                    return SOAPY_SDR_OVERFLOW;
                }
            }
            if (!wait_for([&] { return now() >= rx.due && paths_ready(); }, timeout))
                return SOAPY_SDR_TIMEOUT;
            rx.due += period;
            listen();
        }
        count = std::min(count, d_model.buffer - d_given);
        for (size_t channel = 0; channel < rx.channels; ++channel)
            for (size_t n = 0; n < count; ++n)
                static_cast<Sample*>(buffers[channel])[n] = convert(d_heard[channel][d_given + n], false);
        d_given += count;
        return int(count);
    }

private:
    struct Way {
        double rate = 1e6, frequency = 0, gain = 0, due = 0;
        std::string antenna = "default";
        size_t channels = 0;
    };

    std::string text(const std::string& key, const std::string& otherwise) const
    {
        return d_arguments.count(key) ? d_arguments.at(key) : otherwise;
    }

    static long signal_in(const Samples& samples)
    {
        return std::count_if(samples.begin(), samples.end(), [](Sample x) { return x != Sample(); });
    }

    Sample convert(Sample value, bool wraps) const
    {
        const float scale = d_model.full_scale;
        const auto rail = [&](float x) {
            const int whole = int((wraps ? x : std::clamp(x, -1.f, 1.f)) * scale + std::copysign(0.5f, x));
            return float(scale < 128 ? std::int8_t(whole) : std::int16_t(whole)) / scale;
        };
        return { rail(value.real()), rail(value.imag()) };
    }

    // Moves the buffers whose time has come from the queue to the air. Silence takes no room on the disk.
    void radiate()
    {
        Way& tx = d_ways[SOAPY_SDR_TX];
        for (; !d_queue.empty() && now() >= tx.due; d_queue.pop_front()) {
            const Samples& buffer = d_queue.front();
            const long bytes = long(8 * buffer.size());
            if (!d_sent.empty() && (signal_in(buffer) ? write(d_file, buffer.data(), bytes) != bytes
                                                      : ftruncate(d_file, lseek(d_file, bytes, SEEK_CUR)) != 0))
                throw std::runtime_error("cannot write " + d_sent);
            tx.due += double(d_model.buffer) / tx.rate;
        }
    }

    bool paths_ready()
    {
        const Way& rx = d_ways[SOAPY_SDR_RX];
        const long end = d_next + long(d_model.buffer);
        return std::all_of(d_paths.begin(), d_paths.end(),
                           [&](Path& path) { return path.ready(d_next, end, rx.rate, rx.frequency); });
    }

    void listen()
    {
        d_heard.assign(d_ways[SOAPY_SDR_RX].channels, Samples(d_model.buffer));
        for (Samples& row : d_heard)
            for (Sample& value : row)
                value = d_noise[(d_state = d_state * 6364136223846793005u + 1442695040888963407u) >> 48];
        if (d_model.full_duplex || !d_ways[SOAPY_SDR_TX].channels)
            for (const Path& path : d_paths)
                path.add(d_next, d_heard);
        d_next += long(d_model.buffer);
        d_given = 0;
    }

    const Model& d_model;
    const Kwargs d_arguments;
    Way d_ways[2];
    std::string d_sent;
    int d_file = -1;
    Samples d_filling, d_noise = Samples(1 << 16);
    std::deque<Samples> d_queue;
    std::vector<Path> d_paths;
    std::vector<Samples> d_heard;
    size_t d_given = 0;
    long d_next = 0;
    std::mt19937 d_random;
    std::uint64_t d_state = 1;
};

template <const Model& model>
Registry enter(const char* name)
{
    return Registry(
        name,
        [](const Kwargs& arguments) { return KwargsList{ arguments }; },
        [](const Kwargs& arguments) -> Device* { return new Radio(model, arguments); },
        SOAPY_SDR_ABI_VERSION);
}

const Registry drivers[] = { enter<hackrf>("zakhackrf"), enter<rtlsdr>("zakrtlsdr"), enter<usrp>("zakusrp"),
                             enter<b210>("zakb210") };

} // namespace

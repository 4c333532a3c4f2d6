// Registers the driver `hoplab` with SoapySDR, and hands every call to ffi.rs.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include <cstdint>
#include <sstream>
#include <stdexcept>

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using std::string;
using Names = std::vector<string>;

extern "C" {
struct RustDevice;
struct Transfer {
    const void *samples;
    size_t len;
    int64_t time_ns;
    int64_t timeout_us;
    int flags;
    bool is_float;
};
const char *hoplab_text();
int hoplab_find(const char *args);
int hoplab_open(const char *args, RustDevice **device);
int hoplab_close(RustDevice *device);
int hoplab_get(const RustDevice *device, const char *key, int way, double *number);
int hoplab_set(const RustDevice *device, const char *key, int way, const char *text, double number);
int hoplab_read(const RustDevice *device, Transfer *transfer);
int hoplab_write(const RustDevice *device, Transfer *transfer);
int hoplab_status(const RustDevice *device, int way, Transfer *transfer);
}

namespace {

const int THROWN = -100;

int check(int result) {
    if (result == THROWN) throw std::runtime_error(hoplab_text());
    return result;
}

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const Kwargs &args) {
        check(hoplab_open(SoapySDR::KwargsToString(args).c_str(), &device));
    }
    ~VirtualRadio() override { hoplab_close(device); }

    string getDriverKey() const override { return "hoplab"; }
    string getHardwareKey() const override { return text("hardware"); }
    Kwargs getHardwareInfo() const override { return {{"speed", text("speed")}}; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return true; }

    Names listAntennas(int way, size_t) const override { return list("antennas", way); }
    string getAntenna(int way, size_t) const override { return text("antenna", way); }
    void setAntenna(int way, size_t, const string &name) override { set("antenna", way, name); }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int way, size_t, const string &) const override { return range("gain", way); }
    Range getGainRange(int way, size_t) const override { return range("gain", way); }
    double getGain(int way, size_t, const string &name) const override {
        return number(name == "IAMP" ? name : "gain", way);
    }
    double getGain(int way, size_t) const override { return number("gain", way); }
    void setGain(int way, size_t, const string &name, double db) override {
        set(name == "IAMP" ? name : "gain", way, db);
    }
    void setGain(int way, size_t, double db) override { set("gain", way, db); }

    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    RangeList getFrequencyRange(int way, size_t) const override { return {range("frequency", way)}; }
    RangeList getFrequencyRange(int way, size_t, const string &name) const override {
        const double rate = number("rate", way);
        return {name == "BB" ? Range(-rate, rate) : range("frequency", way)};
    }
    double getFrequency(int way, size_t) const override { return number("frequency", way); }
    double getFrequency(int way, size_t, const string &name) const override { return number(name, way); }
    void setFrequency(int way, size_t, double hz, const Kwargs &args) override {
        set("OFFSET", way, args.count("OFFSET") ? std::stod(args.at("OFFSET")) : 0.0);
        set("frequency", way, hz);
    }
    void setFrequency(int way, size_t, const string &name, double hz, const Kwargs &) override {
        set(name == "BB" ? "BB" : "RF", way, hz);
    }

    RangeList getSampleRateRange(int way, size_t) const override { return {range("rate", way)}; }
    double getSampleRate(int way, size_t) const override { return number("rate", way); }
    void setSampleRate(int way, size_t, double rate) override { set("rate", way, rate); }
    double getBandwidth(int way, size_t) const override { return number("bandwidth", way); }
    void setBandwidth(int way, size_t, double hz) override { set("bandwidth", way, hz); }

    double getMasterClockRate() const override { return number("master_clock"); }
    Names listClockSources() const override { return list("clock_sources"); }
    string getClockSource() const override { return text("clock_source"); }
    void setClockSource(const string &name) override { set("clock_source", SOAPY_SDR_RX, name); }
    Names listSensors() const override { return list("sensors"); }
    string readSensor(const string &key) const override { return text(key); }
    bool hasHardwareTime(const string &what) const override {
        return what.empty() && number("has_time") != 0;
    }
    long long getHardwareTime(const string &) const override { return number("time_ns"); }
    void writeSetting(const string &key, const string &value) override {
        if (key == "finish" || key == "end_run" || key == "link_offset")
            set(key, SOAPY_SDR_TX, value);
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32, SOAPY_SDR_CS16}; }
    string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 32768;
        return SOAPY_SDR_CS16;
    }
    Stream *setupStream(int way, const string &format, const std::vector<size_t> &channels,
                        const Kwargs &args) override {
        if (format != SOAPY_SDR_CF32 && format != SOAPY_SDR_CS16)
            throw std::runtime_error("no stream format " + format);
        if (!channels.empty() && channels != std::vector<size_t>{0})
            throw std::runtime_error("there is only channel 0");
        set("open_stream", way, SoapySDR::KwargsToString(args));
        return reinterpret_cast<Stream *>(new Handle{way, format == SOAPY_SDR_CF32});
    }
    void closeStream(Stream *stream) override {
        set("close_stream", handle(stream).way, 0.0);
        delete &handle(stream);
    }
    size_t getStreamMTU(Stream *stream) const override { return number("mtu", handle(stream).way); }
    int activateStream(Stream *stream, int flags, long long, size_t count) override {
        if (flags != 0 || count != 0) return SOAPY_SDR_NOT_SUPPORTED;
        if (number("calibration_fails", handle(stream).way) != 0)
            SoapySDR::log(SOAPY_SDR_ERROR, "Tx Calibration: the loopback signal is weak");
        set("activate", handle(stream).way, 0.0);
        return 0;
    }
    // Like UHD, an unplugged radio throws here where nothing can catch it.
    int deactivateStream(Stream *stream, int, long long) noexcept override {
        set("deactivate", handle(stream).way, 0.0);
        return 0;
    }
    int readStream(Stream *stream, void *const *buffers, size_t len, int &flags, long long &timeNs,
                   long timeoutUs) override {
        Transfer transfer{buffers[0], len, timeNs, timeoutUs, 0, handle(stream).is_float};
        return answer(hoplab_read(device, &transfer), transfer, flags, timeNs);
    }
    int writeStream(Stream *stream, const void *const *buffers, size_t len, int &flags,
                    long long timeNs, long timeoutUs) override {
        Transfer transfer{buffers[0], len, timeNs, timeoutUs, flags, handle(stream).is_float};
        return answer(hoplab_write(device, &transfer), transfer, flags, timeNs);
    }
    int readStreamStatus(Stream *stream, size_t &channels, int &flags, long long &timeNs,
                         long timeoutUs) override {
        Transfer transfer{nullptr, 0, timeNs, timeoutUs, 0, false};
        channels = 1;
        return answer(hoplab_status(device, handle(stream).way, &transfer), transfer, flags, timeNs);
    }

private:
    struct Handle {
        int way;
        bool is_float;
    };

    static Handle &handle(Stream *stream) { return *reinterpret_cast<Handle *>(stream); }

    static int answer(int result, const Transfer &transfer, int &flags, long long &timeNs) {
        flags = transfer.flags;
        timeNs = transfer.time_ns;
        return check(result);
    }

    double number(const string &key, int way = SOAPY_SDR_RX) const {
        double value = 0;
        check(hoplab_get(device, key.c_str(), way, &value));
        return value;
    }
    string text(const string &key, int way = SOAPY_SDR_RX) const {
        number(key, way);
        return hoplab_text();
    }
    Names list(const string &key, int way = SOAPY_SDR_RX) const {
        Names names;
        std::istringstream lines(text(key, way));
        for (string name; std::getline(lines, name);) names.push_back(name);
        return names;
    }
    Range range(const string &key, int way) const {
        return Range(number(key + "_min", way), number(key + "_max", way));
    }
    void set(const string &key, int way, double value) {
        check(hoplab_set(device, key.c_str(), way, nullptr, value));
    }
    void set(const string &key, int way, const string &value) {
        check(hoplab_set(device, key.c_str(), way, value.c_str(), 0));
    }

    RustDevice *device = nullptr;
};

// SoapySDR shares one device among all whose searches give the same result, so this one repeats
// the arguments.
SoapySDR::KwargsList find(const Kwargs &args) {
    if (check(hoplab_find(SoapySDR::KwargsToString(args).c_str())) == 0) return {};
    Kwargs found = args;
    found["label"] = "hoplab virtual radio";
    return {found};
}

SoapySDR::Device *make(const Kwargs &args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("hoplab", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace

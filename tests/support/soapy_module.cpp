// A SoapySDR driver for tests only (driver=virtualair). It joins a virtual air, misbehaves as
// real drivers do, and logs what was done to it, including each broken rule of the stream API.
//
// Arguments: air=ADDRESS, role=source|relay|destination, log=PATH, serial=TEXT,
//   like=uhd      short reads and writes, -4 on overflow, late bursts only in the stream status,
//                 and a digital mixer whose phase restarts with each burst
//   like=lime     overflows show only as a jump in the timestamps
//   like=bladerf  a late burst fails in the write itself
//   like=pluto    no timestamps and no stream status; a burst's time is ignored
//   like=hackrf   as pluto, and half duplex
//   fault=hot_gain|wrong_rate|deaf_clock|unlocked|stuck_agc|throws|false_clock|unplugged
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <deque>
#include <fstream>
#include <random>
#include <stdexcept>

// Declared here so that the tests need libzmq itself but not its headers.
extern "C" {
void *zmq_ctx_new();
int zmq_ctx_term(void *);
void *zmq_socket(void *, int);
int zmq_close(void *);
int zmq_connect(void *, const char *);
int zmq_setsockopt(void *, int, const void *, size_t);
int zmq_send(void *, const void *, size_t, int);
int zmq_recv(void *, void *, size_t, int);
}

namespace {

using Sample = std::complex<float>;
using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Stream;

constexpr int DEALER = 5, LINGER = 17, SEND_LIMIT = 23, RECEIVE_TIMEOUT = 27;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr size_t MTU = 2040;
constexpr long long LATENCY = 5000, FIFO = 4096;
constexpr long long CLOCK_SKEW_NS = 500; // sample 0 need not fall on a whole sample period
enum Kind : uint8_t { READ = 1, BURST, STREAM, LEAVE, CAPTURE, ROOM };

struct Header {
    char magic[4] = {'R', 'V', 'A', 'R'};
    uint8_t version = 1, kind = 0, role = 0, padding = 0;
    int64_t time = 0, value = 0;
};

struct Chain {
    double gain = 60, rate = 0, lo = 0, mixer = 0, bandwidth = 0;
    std::string antenna = "TX/RX";
    bool active = false;
};

class VirtualAirDevice : public SoapySDR::Device {
public:
    explicit VirtualAirDevice(Kwargs args)
        : air(args["air"]), like(args["like"]), fault(args["fault"]), logPath(args["log"]),
          role(args["role"] == "source" ? 0 : args["role"] == "relay" ? 1 : 2) {
        log("made");
    }

    ~VirtualAirDevice() override {
        if (socket) {
            send(LEAVE, 0, 0, {});
            zmq_close(socket);
            zmq_ctx_term(context);
        }
        log("unmade");
    }

    std::string getHardwareKey() const override { return "virtual " + like; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return like != "hackrf"; }
    bool hasHardwareTime(const std::string &) const override {
        return timed() || fault == "false_clock";
    }

    Names listClockSources() const override { return {"internal", "external"}; }
    std::string getClockSource() const override { return clock; }
    void setClockSource(const std::string &name) override {
        if (fault != "deaf_clock") clock = name;
    }
    Names listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        return fault == "unlocked" ? "false" : "true";
    }

    Names listAntennas(int way, size_t) const override {
        return way == TX ? Names{"TX/RX"} : Names{"TX/RX", "RX2"};
    }
    void setAntenna(int way, size_t, const std::string &name) override { chains[way].antenna = name; }
    std::string getAntenna(int way, size_t) const override { return chains[way].antenna; }

    bool hasGainMode(int way, size_t) const override { return way == RX; }
    bool getGainMode(int way, size_t) const override { return way == RX && agc; }
    void setGainMode(int, size_t, bool on) override { agc = on || fault == "stuck_agc"; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    double getGain(int way, size_t) const override { return chains[way].gain; }
    void setGain(int way, size_t, double gain) override {
        chains[way].gain = std::round(gain) + (fault == "hot_gain" && gain > 0 ? 14 : 0);
        if (way == TX) log("tx gain " + std::to_string(int(chains[way].gain)));
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{70e6, 6e9}}; }
    Names listFrequencies(int, size_t) const override {
        return like == "uhd" ? Names{"RF", "BB"} : Names{"RF"};
    }
    void setFrequency(int way, size_t, double hz, const Kwargs &) override {
        if (fault == "throws") throw std::runtime_error("the synthesiser did not lock");
        if (way == TX) log(chains[TX].gain > 0 ? "broken: tuned at high gain" : "tx tuned");
        chains[way].mixer = like == "uhd" ? 1.2 : 0;
        chains[way].lo = hz - chains[way].mixer;
    }
    void setFrequency(int way, size_t, const std::string &name, double hz, const Kwargs &) override {
        (name == "BB" ? chains[way].mixer : chains[way].lo) = hz;
    }
    double getFrequency(int way, size_t) const override { return chains[way].lo + chains[way].mixer; }
    double getFrequency(int way, size_t, const std::string &name) const override {
        return name == "BB" ? chains[way].mixer : chains[way].lo;
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{2e5, 61.44e6}}; }
    double getSampleRate(int way, size_t) const override { return chains[way].rate; }
    void setSampleRate(int way, size_t, double rate) override {
        chains[way].rate = fault == "wrong_rate" ? rate * 1.024 : rate + 0.004;
    }
    void setBandwidth(int way, size_t, double hz) override { chains[way].bandwidth = hz; }
    double getBandwidth(int way, size_t) const override { return chains[way].bandwidth; }

    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                        const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        log(way == TX ? "tx stream" : "rx stream");
        if (!socket) join();
        return reinterpret_cast<Stream *>(&chains[way]);
    }
    size_t getStreamMTU(Stream *) const override { return MTU; }
    int activateStream(Stream *stream, int, long long, size_t) override {
        reinterpret_cast<Chain *>(stream)->active = true;
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        auto *chain = reinterpret_cast<Chain *>(stream);
        if (chain == &chains[TX]) log(inBurst ? "broken: stopped inside a burst" : "tx stopped");
        chain->active = false;
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (fault == "unplugged" && ++reads > 20) throw std::runtime_error("USB transfer failed");
        if (!chains[RX].active || oneIn(20)) return SOAPY_SDR_TIMEOUT;
        if (unread.empty()) {
            flushBurst();
            if (!reading) send(READ, 0, MTU, {});
            reading = true;
            if (!awaitReply(timeoutUs)) return SOAPY_SDR_TIMEOUT;
            if (heard != 0 && heard != unreadTime && like != "lime") return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = shorten(std::min(wanted, unread.size()));
        std::copy_n(unread.begin(), count, static_cast<Sample *>(buffers[0]));
        unread.erase(unread.begin(), unread.begin() + count);
        if (timed()) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = std::llround(unreadTime * 1e9L / chains[RX].rate) + CLOCK_SKEW_NS;
        }
        heard = unreadTime += count;
        return int(count);
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long timeoutUs) override {
        const int given = flags;
        flags = 0;
        if (!chains[TX].active || offered == 0) return SOAPY_SDR_TIMEOUT;
        if (offered > MTU) log("broken: more than one MTU");
        if (timed() && (given & SOAPY_SDR_HAS_TIME)) {
            if (inBurst) log("broken: a time inside a burst");
            burstTime = std::llround((timeNs - CLOCK_SKEW_NS) * 1e-9L * chains[RX].rate);
            late = burstTime < heard + LATENCY;
            if (late && like == "bladerf") return SOAPY_SDR_TIME_ERROR;
            if (late) events.push_back(SOAPY_SDR_TIME_ERROR);
            turn = std::polar(1.0f, chains[TX].mixer != 0 ? float(random() % 628) / 100 : 0.0f);
            scheduled = true;
        } else if (!inBurst) {
            scheduled = late = false;
        }
        // Virtual time stands still during a write, so a long wait counts as having found room.
        const long long queuedUntil = burstTime + (long long)burst.size();
        if (scheduled && queuedUntil > heard + LATENCY + FIFO && timeoutUs < 100000)
            return SOAPY_SDR_TIMEOUT;
        // A real radio drains even when a killed node has stopped the air, so a stream can end.
        if (full && !awaitReply(timeoutUs) && !(given & SOAPY_SDR_END_BURST))
            return SOAPY_SDR_TIMEOUT;

        const size_t count = shorten(offered);
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        for (size_t i = 0; i < count; i++) burst.push_back(samples[i] * turn);
        inBurst = !(count == offered && (given & SOAPY_SDR_END_BURST));
        if (!inBurst) {
            if (burst.back() != Sample(0)) log("broken: a burst ended on a non-zero sample");
            events.push_back(0);
        }
        if (!inBurst || !scheduled) flushBurst();
        return int(count);
    }

    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long) override {
        if (!timed()) return SOAPY_SDR_NOT_SUPPORTED;
        if (events.empty()) return SOAPY_SDR_TIMEOUT;
        const int event = events.front();
        events.pop_front();
        flags = event == 0 ? SOAPY_SDR_END_BURST : 0;
        return event;
    }

private:
    bool timed() const { return like != "pluto" && like != "hackrf"; }
    bool oneIn(unsigned n) { return random() % n == 0; }
    size_t shorten(size_t count) { return oneIn(3) ? 1 + random() % count : count; }
    void log(const std::string &line) const { std::ofstream(logPath, std::ios::app) << line << "\n"; }
    void setOption(int name, int value) { zmq_setsockopt(socket, name, &value, sizeof value); }

    void join() {
        context = zmq_ctx_new();
        socket = zmq_socket(context, DEALER);
        setOption(LINGER, 300);
        setOption(SEND_LIMIT, 0);
        zmq_connect(socket, air.c_str());
    }

    void send(Kind kind, int64_t time, int64_t value, const std::vector<Sample> &samples) {
        Header header;
        header.kind = kind, header.role = role, header.time = time, header.value = value;
        std::string frame(reinterpret_cast<char *>(&header), sizeof header);
        frame.append(reinterpret_cast<const char *>(samples.data()), samples.size() * sizeof(Sample));
        zmq_send(socket, frame.data(), frame.size(), 0);
    }

    void flushBurst() {
        if (burst.empty()) return;
        if (!late) send(scheduled ? BURST : STREAM, burstTime, heard, burst);
        full = !scheduled;
        burstTime += burst.size();
        burst.clear();
    }

    bool awaitReply(long timeoutUs) {
        struct { Header header; Sample samples[MTU]; } reply;
        setOption(RECEIVE_TIMEOUT, int(timeoutUs / 1000));
        const int bytes = zmq_recv(socket, &reply, sizeof reply, 0);
        if (bytes < 0) return false;
        if (reply.header.kind == ROOM) {
            full = false;
        } else if (reply.header.kind == CAPTURE) {
            reading = false;
            unreadTime = reply.header.time;
            unread.assign(reply.samples, reply.samples + (bytes - sizeof(Header)) / sizeof(Sample));
            for (; lateInAir < reply.header.value; lateInAir++) events.push_back(SOAPY_SDR_TIME_ERROR);
        } else {
            throw std::runtime_error("the virtual air refused this radio");
        }
        return true;
    }

    std::string air, like, fault, logPath, clock = "internal";
    uint8_t role;
    void *context = nullptr, *socket = nullptr;
    Chain chains[2];
    bool agc = true, reading = false, full = false;
    bool inBurst = false, scheduled = false, late = false;
    long long heard = 0, unreadTime = 0, burstTime = 0, lateInAir = 0, reads = 0;
    Sample turn = 1;
    std::vector<Sample> unread, burst;
    std::deque<int> events;
    std::minstd_rand random;
};

SoapySDR::KwargsList find(const Kwargs &args) {
    const auto serial = args.find("serial");
    if (serial != args.end() && serial->second != "1234") return {};
    Kwargs found = args; // SoapySDR shares one device among equal results
    found["serial"] = "1234";
    return {found};
}

SoapySDR::Device *make(const Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("no such device");
    return new VirtualAirDevice(args);
}

SoapySDR::Registry registration("virtualair", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace

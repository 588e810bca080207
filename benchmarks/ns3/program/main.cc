// BSSs that share one channel in ns-3.37, driven by commands on standard input, one to a line.
// BSS 0 is the one under test. BSSs, clients and flows are numbered in the order of their commands.
//
//   bss n|ac X Y                                  an AP, X and Y metres from the origin
//   client BSS X Y
//   tcp CLIENT up|down AC                         a transfer that never ends
//   udp CLIENT up|down AC BYTES BURST PERIOD_US   BURST packets of BYTES in every period
//   edca BSS clients|ap AC CWMIN CWMAX AIFSN TXOP_US
//   start none|counters|monitor                   associate, then start the flows and the recording
//   step                                          run until the next beacon is due
//   flows                                         what each flow has delivered so far
//
// The last three are answered with a line of JSON. After the answer to `step` come as many bytes of
// the recording as it announces.

#include "driver.h"
#include "network.h"
#include "reorder_timeout.h"
#include "traffic.h"

#include <ns3/command-line.h>

#include <iostream>
#include <memory>
#include <sstream>

namespace
{

template <typename T>
T Read(std::istream& words)
{
    T value;
    if (!(words >> value))
        throw std::runtime_error("a value is missing or unreadable");
    return value;
}

template <typename T>
T Choose(std::istream& words, const std::map<std::string, T>& choices)
{
    auto word = Read<std::string>(words);
    if (!choices.count(word))
        throw std::runtime_error("'" + word + "' is not one of the choices");
    return choices.at(word);
}

AcIndex ReadAc(std::istream& words)
{
    return Choose<AcIndex>(words, {{"BK", AC_BK}, {"BE", AC_BE}, {"VI", AC_VI}, {"VO", AC_VO}});
}

Vector ReadPosition(std::istream& words)
{
    return {Read<double>(words), Read<double>(words), 0};
}

class Session
{
  public:
    void Execute(std::istream& words)
    {
        using Handler = void (Session::*)(std::istream&);
        static const std::map<std::string, Handler> commands = {
            {"bss", &Session::AddBss}, {"client", &Session::AddClient}, {"tcp", &Session::AddTcp},
            {"udp", &Session::AddUdp}, {"edca", &Session::SetEdca},     {"start", &Session::Start},
            {"step", &Session::Step},  {"flows", &Session::ListFlows},
        };
        (this->*Choose(words, commands))(words);
        std::cout.flush();
    }

  private:
    void AddBss(std::istream& words)
    {
        auto standard = Choose<WifiStandard>(words, {{"n", WIFI_STANDARD_80211n}, {"ac", WIFI_STANDARD_80211ac}});
        m_network.AddBss(standard, ReadPosition(words));
    }

    void AddClient(std::istream& words)
    {
        Bss& bss = m_network.bssList.at(Read<size_t>(words));
        m_network.AddClient(bss, ReadPosition(words));
    }

    Route ReadRoute(std::istream& words)
    {
        Client& client = m_network.clients.at(Read<size_t>(words));
        bool uplink = Choose<bool>(words, {{"up", true}, {"down", false}});
        AcIndex ac = ReadAc(words);
        client.acs.insert(ac);
        return {uplink ? client.host : client.bss->server, uplink ? client.bss->server : client.host, ac,
                static_cast<uint16_t>(FIRST_PORT + m_flows.size())};
    }

    void AddTcp(std::istream& words) { m_flows.push_back(std::make_unique<Transfer>(ReadRoute(words))); }

    void AddUdp(std::istream& words)
    {
        Route route = ReadRoute(words);
        Pace pace{Read<uint32_t>(words), Read<uint32_t>(words), MicroSeconds(Read<uint32_t>(words))};
        m_flows.push_back(std::make_unique<Stream>(route, pace));
    }

    void SetEdca(std::istream& words)
    {
        Bss& bss = m_network.bssList.at(Read<size_t>(words));
        bool own = Choose<bool>(words, {{"clients", false}, {"ap", true}});
        AcIndex ac = ReadAc(words);
        AcParams params{Read<uint32_t>(words), Read<uint32_t>(words), Read<uint32_t>(words), Read<uint32_t>(words)};
        if (own)
            bss.edca.SetOwnQueue(ac, params);
        else
            bss.edca.Advertise(ac, params);
    }

    void Start(std::istream& words)
    {
        enum View { NONE, COUNTERS, MONITOR };
        auto view = Choose<View>(words, {{"none", NONE}, {"counters", COUNTERS}, {"monitor", MONITOR}});
        auto ap = m_network.bssList.at(0).ap;
        m_network.Connect();
        m_reorderTimeout.emplace(m_network.Radios());
        if (view != NONE)
            m_driver.emplace(ap, m_recording, view == MONITOR);
        auto stagger = CreateObject<UniformRandomVariable>();
        for (auto& flow : m_flows)
            Simulator::Schedule(Seconds(stagger->GetValue(0, START_SPREAD_S)), &Flow::Start, flow.get());
        std::cout << R"({"now_us": )" << NowUs() << R"(, "bssid": ")" << ap->GetMac()->GetAddress() << "\"}\n";
    }

    void Step(std::istream&)
    {
        RunBeaconInterval();
        Bytes recorded = m_recording.Take();
        std::cout << R"({"now_us": )" << NowUs() << R"(, "bytes": )" << recorded.size() << "}\n" << recorded;
    }

    void ListFlows(std::istream&)
    {
        std::cout << '[';
        for (size_t i = 0; i < m_flows.size(); ++i)
            m_flows[i]->Describe(std::cout << (i ? ", " : ""));
        std::cout << "]\n";
    }

    static constexpr uint16_t FIRST_PORT = 9000;
    static constexpr double START_SPREAD_S = 0.2;

    Network m_network;
    std::vector<std::unique_ptr<Flow>> m_flows;
    Recording m_recording;
    std::optional<Driver> m_driver;
    std::optional<ReorderTimeout> m_reorderTimeout;
};

} // namespace

int main(int argc, char** argv)
{
    CommandLine().Parse(argc, argv); // for --RngRun
    ConfigureTcpLikeLinux();
    Session session;
    for (std::string line; std::getline(std::cin, line);)
    {
        try
        {
            std::istringstream words(line);
            session.Execute(words);
        }
        catch (const std::exception& error)
        {
            std::cerr << "'" << line << "': " << error.what() << std::endl;
            std::_Exit(2);
        }
    }
    std::_Exit(0); // ns-3 still holds callbacks into the session, so nothing is destroyed
}

// Flows between a client and its server, and what they deliver.
#pragma once

#include "network.h"

#include <ns3/bulk-send-helper.h>
#include <ns3/inet-socket-address.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/packet-sink.h>
#include <ns3/seq-ts-header.h>
#include <ns3/udp-socket-factory.h>

#include <optional>

inline void ConfigureTcpLikeLinux()
{
    const std::pair<std::string, std::string> settings[] = {
        {"TcpL4Protocol::SocketType", "ns3::TcpCubic"},
        {"TcpSocket::SegmentSize", "1448"},
        {"TcpSocket::DelAckTimeout", "40ms"},
        {"TcpSocket::ConnTimeout", "1s"},
        {"TcpSocketBase::MinRto", "200ms"},
    }; // The socket buffers stay at ns-3's 128 kB.
    for (const auto& [name, value] : settings)
        Config::SetDefault("ns3::" + name, StringValue(value));
}

struct Route
{
    Host from, to;
    AcIndex ac;
    uint16_t port;

    InetSocketAddress Listener() const { return {Ipv4Address::GetAny(), port}; }

    InetSocketAddress Destination() const
    {
        InetSocketAddress destination(to.address, port);
        destination.SetTos(TidOf(ac) << 5); // the TID is the IP precedence
        return destination;
    }
};

class Flow
{
  public:
    virtual ~Flow() = default;
    virtual void Start() = 0;
    virtual void Describe(std::ostream& json) const = 0;
};

// TCP that always has more to send.
class Transfer : public Flow
{
  public:
    explicit Transfer(Route route) : m_route(route) {}

    void Start() override
    {
        const std::string tcp = "ns3::TcpSocketFactory";
        m_sink = DynamicCast<PacketSink>(PacketSinkHelper(tcp, m_route.Listener()).Install(m_route.to.node).Get(0));
        BulkSendHelper sender(tcp, m_route.Destination());
        sender.SetAttribute("SendSize", UintegerValue(WRITE_BYTES));
        sender.Install(m_route.from.node);
    }

    void Describe(std::ostream& json) const override
    {
        json << R"({"bytes": )" << (m_sink ? m_sink->GetTotalRx() : 0) << R"(, "packets": []})";
    }

  private:
    static constexpr uint32_t WRITE_BYTES = 8192;

    Route m_route;
    Ptr<PacketSink> m_sink;
};

struct Pace
{
    uint32_t packetBytes, burst;
    Time period;
};

// UDP at a steady pace, as of a call or a video.
class Stream : public Flow
{
  public:
    Stream(Route route, Pace pace) : m_route(route), m_pace(pace) {}

    void Start() override
    {
        m_receiver = Socket::CreateSocket(m_route.to.node, UdpSocketFactory::GetTypeId());
        m_receiver->Bind(m_route.Listener());
        m_receiver->SetRecvCallback(MakeCallback(&Stream::Arrive, this));
        m_sender = Socket::CreateSocket(m_route.from.node, UdpSocketFactory::GetTypeId());
        m_sender->Connect(m_route.Destination());
        SendBurst();
    }

    // Each packet is [when it was sent, its delay less the wire's or null], in microseconds.
    void Describe(std::ostream& json) const override
    {
        json << R"({"bytes": )" << m_deliveredBytes << R"(, "packets": [)";
        for (size_t i = 0; i < m_log.size(); ++i)
        {
            const auto& [sentUs, delayUs] = m_log[i];
            json << (i ? ", [" : "[") << sentUs << ", " << (delayUs ? std::to_string(*delayUs) : "null") << ']';
        }
        json << "]}";
    }

  private:
    struct Entry
    {
        int64_t sentUs;
        std::optional<int64_t> delayUs;
    };

    void SendBurst()
    {
        for (uint32_t i = 0; i < m_pace.burst; ++i)
        {
            SeqTsHeader number;
            number.SetSeq(m_log.size());
            m_log.push_back({Simulator::Now().GetMicroSeconds(), std::nullopt});
            auto packet = Create<Packet>(m_pace.packetBytes - number.GetSerializedSize());
            packet->AddHeader(number);
            m_sender->Send(packet);
        }
        Simulator::Schedule(m_pace.period, &Stream::SendBurst, this);
    }

    void Arrive(Ptr<Socket> socket)
    {
        SeqTsHeader number;
        socket->Recv()->PeekHeader(number);
        Entry& entry = m_log.at(number.GetSeq());
        if (entry.delayUs)
            return; // a duplicate
        entry.delayUs = Simulator::Now().GetMicroSeconds() - entry.sentUs - WIRE_DELAY_US;
        m_deliveredBytes += m_pace.packetBytes;
    }

    Route m_route;
    Pace m_pace;
    Ptr<Socket> m_sender, m_receiver;
    std::vector<Entry> m_log;
    uint64_t m_deliveredBytes = 0;
};

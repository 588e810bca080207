// The radios and wires: each BSS is an AP that routes between its clients and a server of its own.
// All radios have one antenna and share 20 MHz in the 5 GHz band, with ns-3's log-distance path loss.
#pragma once

#include "edca.h"

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-static-routing-helper.h>
#include <ns3/neighbor-cache-helper.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/socket.h>
#include <ns3/sta-wifi-mac.h>
#include <ns3/string.h>
#include <ns3/traffic-control-helper.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-helper.h>

#include <deque>
#include <set>

constexpr int64_t BEACON_INTERVAL_US = 102400;
constexpr int64_t WIRE_DELAY_US = 5000; // one way, between an AP and its server

inline uint8_t TidOf(AcIndex ac)
{
    return std::map<AcIndex, uint8_t>{{AC_BK, 1}, {AC_BE, 0}, {AC_VI, 5}, {AC_VO, 6}}.at(ac);
}

// Stops just ahead of BSS 0's next beacon, which therefore carries whatever is advertised meanwhile.
inline void RunBeaconInterval()
{
    Simulator::Stop(MicroSeconds(BEACON_INTERVAL_US));
    Simulator::Run();
}

struct Host
{
    Ptr<Node> node;
    Ipv4Address address;
};

struct Bss
{
    Bss(WifiStandard standard, Ssid ssid, Ptr<WifiNetDevice> ap)
        : standard(standard), ssid(ssid), ap(ap), edca(ap->GetMac())
    {
    }

    WifiStandard standard;
    Ssid ssid;
    Ptr<WifiNetDevice> ap;
    ApEdca edca;
    Ipv4AddressHelper subnet;
    Ipv4Address gateway;
    Host server;
};

struct Client
{
    Bss* bss;
    Ptr<WifiNetDevice> radio;
    Host host;
    std::set<AcIndex> acs{AC_BE}; // those it uses; TCP's acknowledgements are always best effort
};

class Network
{
  public:
    std::deque<Bss> bssList;
    std::deque<Client> clients;

    Network()
    {
        // Only TCP's windows bound the queues. ns-3 would discard a frame that has waited half a second.
        Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("50000p"));
        Config::SetDefault("ns3::WifiMacQueue::MaxDelay", StringValue("1h"));
        m_phy.SetChannel(YansWifiChannelHelper::Default().Create());
        m_phy.Set("ChannelSettings", StringValue("{36, 20, BAND_5GHZ, 0}"));
        m_stack.SetIpv6StackInstall(false);
    }

    void AddBss(WifiStandard standard, Vector position)
    {
        auto number = std::to_string(bssList.size());
        Ssid ssid("bss" + number);
        WifiMacHelper mac;
        mac.SetType("ns3::ApWifiMac", "Ssid", SsidValue(ssid), "EnableBeaconJitter", BooleanValue(!bssList.empty()));
        Bss& bss = bssList.emplace_back(standard, ssid, MakeRadio(standard, mac, position));
        bss.subnet.SetBase(("192.168." + number + ".0").c_str(), "255.255.255.0");
        bss.gateway = AssignAddress(bss, bss.ap);

        auto server = CreateObject<Node>();
        m_stack.Install(server);
        PointToPointHelper wire;
        wire.SetDeviceAttribute("DataRate", StringValue("1Gbps"));
        wire.SetChannelAttribute("Delay", TimeValue(MicroSeconds(WIRE_DELAY_US)));
        Ipv4AddressHelper wired(("172.16." + number + ".0").c_str(), "255.255.255.0");
        auto ends = wired.Assign(wire.Install(server, bss.ap->GetNode()));
        bss.server = {server, ends.GetAddress(0)};
        SetGateway(server, ends.GetAddress(1));
    }

    void AddClient(Bss& bss, Vector position)
    {
        // Scans end one after another, so that the requests to associate do not collide. A client never
        // leaves, however many beacons it loses.
        Time scan = MicroSeconds(BEACON_INTERVAL_US + TURN_US * (clients.size() + 1));
        WifiMacHelper mac;
        mac.SetType("ns3::StaWifiMac", "Ssid", SsidValue(bss.ssid), "WaitBeaconTimeout", TimeValue(scan),
                    "MaxMissedBeacons", UintegerValue(UINT16_MAX));
        auto radio = MakeRadio(bss.standard, mac, position);
        clients.push_back({&bss, radio, {radio->GetNode(), AssignAddress(bss, radio)}});
        SetGateway(radio->GetNode(), bss.gateway);
    }

    // Brings about the state of a BSS that has been up for a while: associations, ARP and BlockAck.
    void Connect()
    {
        for (const Client& client : clients)
            while (!DynamicCast<StaWifiMac>(client.radio->GetMac())->IsAssociated())
            {
                if (Simulator::Now() > Seconds(ASSOCIATION_LIMIT_S))
                    throw std::runtime_error("a client cannot associate; is it out of range?");
                RunBeaconInterval();
            }
        NeighborCacheHelper().PopulateNeighborCache(m_wireless);

        // The ADDBA handshakes take turns on a quiet channel, so that no flow has to start without one.
        Time wait;
        for (const Client& client : clients)
            for (AcIndex ac : client.acs)
            {
                Simulator::Schedule(wait += MicroSeconds(TURN_US), &PromptAddba, client.radio, client.bss->ap, ac);
                Simulator::Schedule(wait += MicroSeconds(TURN_US), &PromptAddba, client.bss->ap, client.radio, ac);
            }
        for (Time done = Simulator::Now() + wait + MicroSeconds(BEACON_INTERVAL_US); Simulator::Now() < done;)
            RunBeaconInterval();
    }

    std::vector<Ptr<WifiNetDevice>> Radios() const { return m_radios; }

  private:
    Ptr<WifiNetDevice> MakeRadio(WifiStandard standard, const WifiMacHelper& mac, Vector position)
    {
        auto node = CreateObject<Node>();
        node->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
        node->GetObject<MobilityModel>()->SetPosition(position);
        m_stack.Install(node);
        WifiHelper wifi;
        wifi.SetStandard(standard);
        wifi.SetRemoteStationManager("ns3::MinstrelHtWifiManager");
        auto radio = DynamicCast<WifiNetDevice>(wifi.Install(m_phy, mac, node).Get(0));
        // As in Linux, every AC but voice aggregates. 802.11ac also packs two packets into each MPDU.
        UintegerValue amsduBytes(standard == WIFI_STANDARD_80211ac ? SHORT_AMSDU_BYTES : 0);
        for (const char* attribute : {"BK_MaxAmsduSize", "BE_MaxAmsduSize", "VI_MaxAmsduSize"})
            radio->GetMac()->SetAttribute(attribute, amsduBytes);
        radio->GetMac()->SetAttribute("BK_MaxAmpduSize", UintegerValue(UINT16_MAX)); // the default of BE and VI
        return m_radios.emplace_back(radio);
    }

    Ipv4Address AssignAddress(Bss& bss, Ptr<NetDevice> radio)
    {
        auto assigned = bss.subnet.Assign(radio);
        TrafficControlHelper().Uninstall(radio); // mac80211 has no queueing discipline above its own queues
        m_wireless.Add(assigned);
        return assigned.GetAddress(0);
    }

    static void SetGateway(Ptr<Node> node, Ipv4Address gateway)
    {
        const uint32_t afterLoopback = 1;
        Ipv4StaticRoutingHelper().GetStaticRouting(node->GetObject<Ipv4>())->SetDefaultRoute(gateway, afterLoopback);
    }

    // A sender asks for a BlockAck agreement once it has more than one frame queued.
    static void PromptAddba(Ptr<WifiNetDevice> from, Ptr<WifiNetDevice> to, AcIndex ac)
    {
        SocketPriorityTag priority;
        priority.SetPriority(TidOf(ac));
        for (int i = 0; i < 3; ++i)
        {
            auto packet = Create<Packet>(1400);
            packet->AddPacketTag(priority);
            from->Send(packet, to->GetAddress(), EXPERIMENTAL_ETHERTYPE);
        }
    }

    static constexpr int64_t TURN_US = 15000; // ample for one handshake at the lowest rate
    static constexpr int ASSOCIATION_LIMIT_S = 10;
    static constexpr uint16_t SHORT_AMSDU_BYTES = 3839;
    static constexpr uint16_t EXPERIMENTAL_ETHERTYPE = 0x88b5; // which the receiver discards

    YansWifiPhyHelper m_phy;
    InternetStackHelper m_stack;
    Ipv4InterfaceContainer m_wireless;
    std::vector<Ptr<WifiNetDevice>> m_radios;
};

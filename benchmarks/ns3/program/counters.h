// What nl80211 reports of an AP: the survey of its channel, and running totals for each station.
#pragma once

#include <ns3/ap-wifi-mac.h>
#include <ns3/simulator.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-phy-listener.h>

#include <map>
#include <sstream>

using namespace ns3;

class Survey : public WifiPhyListener
{
  public:
    std::string Json() const
    {
        Time now = Simulator::Now();
        auto soFar = [now](Time total, Time until) { return (total - Max(until - now, Time())).GetMilliSeconds(); };
        std::ostringstream json;
        json << R"({"time_ms": )" << (now - m_since).GetMilliSeconds() << R"(, "busy_ms": )"
             << soFar(m_busy, m_busyUntil) << R"(, "tx_ms": )" << soFar(m_tx, m_txUntil) << '}';
        return json.str();
    }

    void NotifyRxStart(Time duration) override { Occupy(duration); }
    void NotifyCcaBusyStart(Time duration, WifiChannelListType, const std::vector<Time>&) override { Occupy(duration); }

    void NotifyTxStart(Time duration, double) override
    {
        Occupy(duration);
        m_tx += duration;
        m_txUntil = Simulator::Now() + duration;
    }

    void NotifyRxEndOk() override {}
    void NotifyRxEndError() override {}
    void NotifySwitchingStart(Time) override {}
    void NotifySleep() override {}
    void NotifyWakeup() override {}
    void NotifyOff() override {}
    void NotifyOn() override {}

  private:
    void Occupy(Time duration) // where signals overlap, the time counts once
    {
        Time from = Max(m_busyUntil, Simulator::Now());
        m_busyUntil = Max(from, Simulator::Now() + duration);
        m_busy += m_busyUntil - from;
    }

    Time m_since = Simulator::Now();
    Time m_busy, m_busyUntil, m_tx, m_txUntil;
};

class StationTable
{
  public:
    explicit StationTable(Ptr<ApWifiMac> mac) : m_mac(mac)
    {
        for (const auto& entry : mac->GetStaList())
            for (const char* counter : {"rx_bytes", "rx_packets", "rx_duration_us", "tx_bytes", "tx_packets",
                                        "tx_duration_us", "tx_retries", "tx_failed"})
                m_totals[entry.second][counter] = 0;
    }

    void Add(Mac48Address station, const std::string& counter, int64_t amount)
    {
        m_totals.at(station).at(counter) += amount;
    }

    std::string Json() const
    {
        std::ostringstream json;
        json << '{';
        for (const auto& [station, totals] : m_totals)
        {
            json << (station == m_totals.begin()->first ? "\"" : ", \"") << station << "\": {";
            for (const auto& [counter, total] : totals)
                json << '"' << counter << "\": " << total << ", ";
            json << R"("backlog_bytes": )" << BacklogBytes(station) << '}';
        }
        json << '}';
        return json.str();
    }

  private:
    uint32_t BacklogBytes(Mac48Address station) const
    {
        uint32_t bytes = 0;
        for (const auto& [ac, tids] : wifiAcList)
            for (uint8_t tid : {tids.GetLowTid(), tids.GetHighTid()})
            {
                WifiContainerQueueId queue(WIFI_QOSDATA_UNICAST_QUEUE, station, tid);
                bytes += m_mac->GetTxopQueue(ac)->GetNBytes(queue);
            }
        return bytes;
    }

    Ptr<ApWifiMac> m_mac;
    std::map<Mac48Address, std::map<std::string, int64_t>> m_totals;
};

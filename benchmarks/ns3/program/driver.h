// What the AP's driver lets user space see, modelled on ath9k. It is less than a sniffer beside the AP:
//  - others' frames appear if the AP decoded them, those of other BSSs too;
//  - the AP's own control frames never appear;
//  - its own data appears once, as a TX status after the last attempt, with no TSFT, Retry bit or
//    A-MPDU reference, and with a rate on an A-MPDU's first frame only;
//  - the counters are polled once a second.
// Without a monitor, only the counters remain, and the beacons that tell `replay` the parameters in force.
#pragma once

#include "counters.h"
#include "recording.h"

#include <ns3/ampdu-subframe-header.h>
#include <ns3/wifi-mac-trailer.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>

class Driver
{
  public:
    Driver(Ptr<WifiNetDevice> ap, Recording& recording, bool monitor)
        : m_address(ap->GetMac()->GetAddress()), m_recording(recording), m_monitor(monitor),
          m_stations(DynamicCast<ApWifiMac>(ap->GetMac()))
    {
        auto phy = ap->GetPhy();
        phy->RegisterListener(&m_survey);
        phy->TraceConnectWithoutContext("PhyRxPayloadBegin", MakeCallback(&Driver::OnPpdu, this));
        phy->TraceConnectWithoutContext("MonitorSnifferRx", MakeCallback(&Driver::OnDecoded, this));
        phy->TraceConnectWithoutContext("PhyTxPsduBegin", MakeCallback(&Driver::OnTransmit, this));
        ap->GetMac()->TraceConnectWithoutContext("AckedMpdu", MakeCallback(&Driver::OnAcknowledged, this));
        ap->GetMac()->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&Driver::OnDropped, this));
        Poll();
    }

  private:
    struct Reception // of the PPDU now on the air
    {
        Time nextMpduAt;
        Time uncountedAirtime; // until one of its frames names the sender
    };

    struct Pending // one of the AP's own frames that has no TX status yet
    {
        int transmissions = 0;
        std::optional<WifiTxVector> rate;
    };

    void Poll()
    {
        m_recording.AddCounters(R"({"survey": )" + m_survey.Json() + R"(, "stations": )" + m_stations.Json() + "}");
        Simulator::Schedule(Seconds(1), &Driver::Poll, this);
    }

    void OnPpdu(WifiTxVector vector, Time payload)
    {
        m_reception = {Simulator::Now(), WifiPhy::CalculatePhyPreambleAndHeaderDuration(vector) + payload};
    }

    // Called at the PPDU's end, for each of its intact MPDUs.
    void OnDecoded(Ptr<const Packet> subframe, uint16_t freqMhz, WifiTxVector vector, MpduInfo place,
                   SignalNoiseDbm power, uint16_t)
    {
        auto body = subframe->Copy();
        u32 mpduBytes = body->GetSize();
        if (place.type != NORMAL_MPDU)
        {
            AmpduSubframeHeader delimiter;
            body->RemoveHeader(delimiter);
            mpduBytes = delimiter.GetLength();
        }
        body->RemoveAtEnd(body->GetSize() - mpduBytes + WIFI_MAC_FCS_LENGTH); // with any padding
        WifiMacHeader header;
        body->RemoveHeader(header);

        if (header.IsQosData() && header.GetAddr1() == m_address)
        {
            Time airtime = std::exchange(m_reception.uncountedAirtime, Time());
            m_stations.Add(header.GetAddr2(), "rx_duration_us", airtime.GetMicroSeconds());
            m_stations.Add(header.GetAddr2(), "rx_bytes", header.GetSize() + body->GetSize());
            m_stations.Add(header.GetAddr2(), "rx_packets", 1);
        }
        if (!m_monitor)
            return;
        Radiotap radiotap;
        radiotap.SetReception(m_reception.nextMpduAt.GetMicroSeconds(), freqMhz, std::round(power.signal));
        radiotap.SetRate(vector);
        if (place.type != NORMAL_MPDU && place.type != SINGLE_MPDU)
            radiotap.SetAmpdu(place.mpduRefNumber, place.type == LAST_MPDU_IN_AGGREGATE);
        Capture(radiotap, header, body);
        m_reception.nextMpduAt += Seconds(8.0 * subframe->GetSize() / vector.GetMode().GetDataRate(vector));
    }

    void OnTransmit(WifiConstPsduMap psdus, WifiTxVector vector, double)
    {
        Ptr<const WifiPsdu> psdu = psdus.at(SU_STA_ID);
        const WifiMacHeader& first = psdu->GetHeader(0);
        if (first.IsBeacon())
        {
            Radiotap radiotap;
            radiotap.SetTxStatus(false, 0);
            radiotap.SetRate(vector);
            Capture(radiotap, first, psdu->GetPayload(0));
        }
        if (!first.IsQosData() || first.GetAddr1().IsGroup())
            return;
        Time airtime = WifiPhy::CalculateTxDuration(psdus, vector, WIFI_PHY_BAND_5GHZ);
        m_stations.Add(first.GetAddr1(), "tx_duration_us", airtime.GetMicroSeconds());
        std::optional<WifiTxVector> rate = vector;
        for (const auto& mpdu : *PeekPointer(psdu))
        {
            Pending& pending = m_pending[mpdu];
            pending.transmissions += 1;
            pending.rate = std::exchange(rate, std::nullopt);
        }
    }

    void OnAcknowledged(Ptr<const WifiMpdu> mpdu) { ReportTxStatus(mpdu, false); }
    void OnDropped(WifiMacDropReason, Ptr<const WifiMpdu> mpdu) { ReportTxStatus(mpdu, true); }

    void ReportTxStatus(Ptr<const WifiMpdu> mpdu, bool failed)
    {
        auto found = m_pending.find(mpdu);
        if (found == m_pending.end())
            return;
        auto [transmissions, rate] = found->second;
        m_pending.erase(found);

        WifiMacHeader header = mpdu->GetHeader();
        m_stations.Add(header.GetAddr1(), "tx_bytes", header.GetSize() + mpdu->GetPacketSize());
        m_stations.Add(header.GetAddr1(), "tx_packets", 1);
        m_stations.Add(header.GetAddr1(), "tx_retries", transmissions - 1);
        m_stations.Add(header.GetAddr1(), "tx_failed", failed);
        if (!m_monitor)
            return;
        Radiotap radiotap;
        radiotap.SetTxStatus(failed, rate ? transmissions - 1 : 0);
        if (rate)
            radiotap.SetRate(*rate);
        header.SetNoRetry();
        Capture(radiotap, header, mpdu->GetPacket());
    }

    // Of a data frame only the header is kept.
    void Capture(const Radiotap& radiotap, const WifiMacHeader& header, Ptr<const Packet> body)
    {
        auto kept = header.IsData() ? Create<Packet>() : body->Copy();
        u32 omittedBytes = body->GetSize() - kept->GetSize();
        kept->AddHeader(header);
        std::ostringstream bytes;
        kept->CopyData(&bytes, kept->GetSize());
        m_recording.AddFrame(radiotap, bytes.str(), omittedBytes);
    }

    Mac48Address m_address;
    Recording& m_recording;
    bool m_monitor;
    Survey m_survey;
    StationTable m_stations;
    Reception m_reception;
    std::map<Ptr<const WifiMpdu>, Pending> m_pending;
};

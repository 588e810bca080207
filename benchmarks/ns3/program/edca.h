// An AP's two sets of EDCA parameters. ns-3 has only one: its beacons carry the values of the AP's own
// queues. So each beacon's element is replaced while the beacon waits to be sent, and clients learn the
// values from the air, as real ones do.
#pragma once

#include <ns3/mgt-headers.h>
#include <ns3/qos-txop.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>

#include <map>

using namespace ns3;

struct AcParams
{
    uint32_t cwmin, cwmax, aifsn, txopUs;
};

class ApEdca
{
  public:
    explicit ApEdca(Ptr<WifiMac> mac) : m_mac(mac)
    {
        mac->GetTxopQueue(AC_BEACON)->TraceConnectWithoutContext("Enqueue", MakeCallback(&ApEdca::Rewrite, this));
    }

    void SetOwnQueue(AcIndex ac, AcParams params)
    {
        auto queue = m_mac->GetQosTxop(ac);
        queue->SetMinCw(params.cwmin);
        queue->SetMaxCw(params.cwmax);
        queue->SetAifsn(params.aifsn);
        queue->SetTxopLimit(MicroSeconds(params.txopUs));
    }

    void Advertise(AcIndex ac, AcParams params)
    {
        m_advertised[ac] = params;
        m_changed = true;
    }

  private:
    EdcaParameterSet Element() const
    {
        EdcaParameterSet element;
        element.SetQosInfo(m_parameterSetCount % 16);
#define FILL_RECORD(Name, ac)                                                                                 \
    element.Set##Name##Aci(ac);                                                                               \
    element.Set##Name##CWmin(m_advertised.at(ac).cwmin);                                                      \
    element.Set##Name##CWmax(m_advertised.at(ac).cwmax);                                                      \
    element.Set##Name##Aifsn(m_advertised.at(ac).aifsn);                                                      \
    element.Set##Name##TxopLimit(m_advertised.at(ac).txopUs / TXOP_UNIT_US)
        FILL_RECORD(Bk, AC_BK);
        FILL_RECORD(Be, AC_BE);
        FILL_RECORD(Vi, AC_VI);
        FILL_RECORD(Vo, AC_VO);
#undef FILL_RECORD
        return element;
    }

    void Rewrite(Ptr<const WifiMpdu> queued)
    {
        m_parameterSetCount += m_changed;
        m_changed = false;
        auto body = ConstCast<Packet>(queued->GetPacket());
        MgtBeaconHeader beacon;
        body->RemoveHeader(beacon);
        beacon.SetEdcaParameterSet(Element());
        body->AddHeader(beacon);
    }

    static constexpr uint32_t TXOP_UNIT_US = 32;

    Ptr<WifiMac> m_mac;
    std::map<AcIndex, AcParams> m_advertised;
    uint32_t m_parameterSetCount = 0;
    bool m_changed = false;
};

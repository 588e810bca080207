// mac80211 passes on a frame that has waited 100 ms behind a gap in the sequence numbers. ns-3 has no
// such timer, so one lost frame can stall a TCP flow. Nor has it an interface to add one: this file
// alone reaches into private members, and is why the program needs -fno-access-control.
#pragma once

#include <ns3/ht-frame-exchange-manager.h>
#include <ns3/recipient-block-ack-agreement.h>
#include <ns3/simulator.h>
#include <ns3/wifi-net-device.h>

#include <map>

using namespace ns3;

class ReorderTimeout
{
  public:
    explicit ReorderTimeout(const std::vector<Ptr<WifiNetDevice>>& radios)
    {
        for (const auto& radio : radios)
            m_receivers.push_back(DynamicCast<HtFrameExchangeManager>(radio->GetMac()->GetFrameExchangeManager()));
        Poll();
    }

  private:
    using Deadlines = std::map<Ptr<const WifiMpdu>, Time>;

    void Poll()
    {
        Deadlines waiting;
        for (const auto& receiver : m_receivers)
            for (auto& entry : receiver->m_agreements)
            {
                RecipientBlockAckAgreement& agreement = entry.second;
                auto& held = agreement.m_bufferedMpdus;
                for (const auto& [key, frame] : held)
                    waiting[frame] = m_deadlines.try_emplace(frame, Simulator::Now() + TIMEOUT).first->second;
                while (!held.empty() && waiting[held.begin()->second] <= Simulator::Now())
                {
                    agreement.m_winStartB = held.begin()->second->GetHeader().GetSequenceNumber();
                    agreement.PassBufferedMpdusUntilFirstLost();
                }
            }
        m_deadlines = std::move(waiting);
        Simulator::Schedule(TIMEOUT / 10, &ReorderTimeout::Poll, this);
    }

    const Time TIMEOUT = MilliSeconds(100);

    std::vector<Ptr<HtFrameExchangeManager>> m_receivers;
    Deadlines m_deadlines;
};

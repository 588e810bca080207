// The file that `apctl replay` reads: pcapng, with radiotap frames on one interface and the driver's
// counters on another. ns-3 writes no pcapng, and its radiotap header lacks the fields of a TX status.
#pragma once

#include <ns3/simulator.h>
#include <ns3/wifi-tx-vector.h>

#include <map>
#include <string>
#include <utility>

using namespace ns3;

using Bytes = std::string;
using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;

inline int64_t NowUs()
{
    return Simulator::Now().GetMicroSeconds();
}

// Each value in little-endian order, at the width of its type.
template <typename... Integers>
Bytes Pack(Integers... values)
{
    Bytes packed;
    auto append = [&packed](auto value) {
        for (size_t i = 0; i < sizeof value; ++i)
            packed.push_back(static_cast<char>(u64(value) >> 8 * i));
    };
    (append(values), ...);
    return packed;
}

inline void PadTo(size_t multiple, Bytes& bytes)
{
    bytes.append((multiple - bytes.size() % multiple) % multiple, '\0');
}

// The fields are those of radiotap.org. Every rate is for 20 MHz and the long guard interval.
class Radiotap
{
  public:
    void SetReception(u64 tsftUs, u16 freqMhz, int8_t signalDbm)
    {
        const u16 ofdmAt5Ghz = 0x0040 | 0x0100;
        m_fields[TSFT] = {8, Pack(tsftUs)};
        m_fields[FLAGS] = {1, Pack(u8(0))}; // no FCS follows the frame
        m_fields[CHANNEL] = {2, Pack(freqMhz, ofdmAt5Ghz)};
        m_fields[SIGNAL] = {1, Pack(signalDbm)};
    }

    void SetTxStatus(bool failed, u8 retries)
    {
        m_fields[TX_FLAGS] = {2, Pack(u16(failed))};
        m_fields[DATA_RETRIES] = {1, Pack(retries)};
    }

    void SetAmpdu(u32 reference, bool last)
    {
        const u16 lastIsKnown = 0x0004, isLast = 0x0008;
        m_fields[AMPDU] = {4, Pack(reference, u16(lastIsKnown | (last ? isLast : 0)), u16(0))};
    }

    void SetRate(const WifiTxVector& vector)
    {
        WifiMode mode = vector.GetMode();
        const u8 htKnown = 0x01 | 0x02 | 0x04; // bandwidth, MCS and guard interval
        const u16 vhtKnown = 0x0004 | 0x0040;  // guard interval and bandwidth
        if (mode.GetModulationClass() == WIFI_MOD_CLASS_HT)
            m_fields[MCS] = {1, Pack(htKnown, u8(0), mode.GetMcsValue())};
        else if (mode.GetModulationClass() == WIFI_MOD_CLASS_VHT)
            m_fields[VHT] = {2, Pack(vhtKnown, u16(0), u32(mode.GetMcsValue() << 4 | vector.GetNss()), u32(0))};
        else
            m_fields[RATE] = {1, Pack(u8(mode.GetDataRate(vector) / 500'000))};
    }

    Bytes Serialize() const
    {
        u32 present = 0;
        Bytes data; // the eight bytes before it do not disturb any alignment
        for (const auto& [bit, field] : m_fields)
        {
            present |= 1u << bit;
            PadTo(field.alignment, data);
            data += field.value;
        }
        return Pack(u16(0), u16(8 + data.size()), present) + data;
    }

  private:
    enum Bit
    {
        TSFT = 0, FLAGS = 1, RATE = 2, CHANNEL = 3, SIGNAL = 5,
        TX_FLAGS = 15, DATA_RETRIES = 17, MCS = 19, AMPDU = 20, VHT = 21,
    };

    struct Field
    {
        size_t alignment;
        Bytes value;
    };

    std::map<Bit, Field> m_fields;
};

class Recording
{
  public:
    Recording()
    {
        const u32 byteOrderMagic = 0x1a2b3c4d, noSnapLength = 0;
        const u16 major = 1, minor = 0, radiotapLink = 127, userLink = 147;
        AppendBlock(SECTION_HEADER, Pack(byteOrderMagic, major, minor, int64_t(-1)));
        for (u16 link : {radiotapLink, userLink})
            AppendBlock(INTERFACE_DESCRIPTION, Pack(link, u16(0), noSnapLength));
    }

    void AddFrame(const Radiotap& radiotap, const Bytes& kept, u32 omittedBytes)
    {
        AppendPacket(0, radiotap.Serialize() + kept, omittedBytes);
    }

    void AddCounters(const std::string& json) { AppendPacket(1, json, 0); }

    // What has been added since the last call.
    Bytes Take() { return std::exchange(m_pending, {}); }

  private:
    enum BlockType : u32
    {
        SECTION_HEADER = 0x0a0d0d0a, INTERFACE_DESCRIPTION = 1, ENHANCED_PACKET = 6,
    };

    void AppendPacket(u32 interface, const Bytes& kept, u32 omittedBytes)
    {
        u32 size = kept.size();
        Bytes timestamp = Pack(u32(NowUs() >> 32), u32(NowUs()));
        AppendBlock(ENHANCED_PACKET, Pack(interface) + timestamp + Pack(size, size + omittedBytes) + kept);
    }

    void AppendBlock(BlockType type, Bytes content)
    {
        PadTo(4, content);
        u32 total = content.size() + 3 * sizeof(u32);
        m_pending += Pack(u32(type), total) + content + Pack(total);
    }

    Bytes m_pending;
};

#ifndef VCAPP_APPLICATION_H
#define VCAPP_APPLICATION_H

#include <ns3/address.h>
#include <ns3/application.h>
#include <ns3/event-id.h>
#include <ns3/nstime.h>
#include <ns3/packet.h>
#include <ns3/random-variable-stream.h>
#include <ns3/socket.h>
#include <ns3/traced-callback.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vcapp/vcapp.hpp>

namespace ns3
{

/**
 * Sends a vcapp model's events as packets, over UDP or TCP. GetTypeId lists the attributes.
 *
 * The random numbers are ns-3's, so RngSeed, RngRun and AssignStreams govern them.
 */
class VcappApplication : public Application
{
  public:
    /// The signature of the trace source "Event".
    using EventCallback = void (*)(const vcapp::Event& event);

    static TypeId GetTypeId();

    /// Uses a loaded model in place of the attribute "Model". Many applications can share one.
    void SetModel(const vcapp::Model& model);

    /// Fixes the number of the random stream, and returns how many streams that took: 1.
    int64_t AssignStreams(int64_t stream);

  protected:
    void DoDispose() override;

  private:
    void StartApplication() override;
    void StopApplication() override;

    void ChooseVariables();
    void OpenSocket();
    void ScheduleNext();
    void Arrive(const vcapp::Event* event);
    void Send(uint64_t bytes);
    void SendBacklog(Ptr<Socket> socket, uint32_t room);

    std::string m_path;
    Address m_remote;
    TypeId m_protocol;
    std::string m_gapName;
    std::string m_sizeName;
    uint32_t m_packetSize{0};
    uint32_t m_overhead{0};
    uint32_t m_maxPacketSize{0};
    uint64_t m_maxEvents{0};
    double m_timeScale{1};

    TracedCallback<const vcapp::Event&> m_eventTrace;
    TracedCallback<Ptr<const Packet>> m_txTrace;
    TracedCallback<Ptr<const Packet>> m_dropTrace;

    Ptr<UniformRandomVariable> m_uniform{CreateObject<UniformRandomVariable>()};
    std::optional<vcapp::Sampler> m_sampler;
    std::size_t m_gap{0};
    std::optional<std::size_t> m_size;
    Ptr<Socket> m_socket;
    EventId m_next;
    Time m_origin;
    double m_elapsed{0}; ///< The sum of the gaps, so that rounding to ticks does not add up.
    uint64_t m_events{0};
    uint64_t m_backlog{0}; ///< Bytes that wait for room in TCP's buffer.
};

} // namespace ns3

#endif

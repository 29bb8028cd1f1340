#include "vcapp-application.h"

#include <ns3/abort.h>
#include <ns3/double.h>
#include <ns3/inet6-socket-address.h>
#include <ns3/node.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/udp-socket-factory.h>
#include <ns3/uinteger.h>

#include <algorithm>
#include <cmath>

namespace ns3
{

NS_OBJECT_ENSURE_REGISTERED(VcappApplication);

TypeId
VcappApplication::GetTypeId()
{
    using Self = VcappApplication;
    static TypeId id =
        TypeId("ns3::VcappApplication")
            .SetParent<Application>()
            .SetGroupName("Applications")
            .AddConstructor<Self>()
            .AddAttribute("Model",
                          "The file that `vcapp export` wrote.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_path),
                          MakeStringChecker())
            .AddAttribute("Remote",
                          "The destination, with its port.",
                          AddressValue(),
                          MakeAddressAccessor(&Self::m_remote),
                          MakeAddressChecker())
            .AddAttribute("Protocol",
                          "The socket factory.",
                          TypeIdValue(UdpSocketFactory::GetTypeId()),
                          MakeTypeIdAccessor(&Self::m_protocol),
                          MakeTypeIdChecker())
            .AddAttribute("GapVariable",
                          "The seconds between events; by default gap, or the only variable.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_gapName),
                          MakeStringChecker())
            .AddAttribute("SizeVariable",
                          "An event's bytes; by default the other of two variables.",
                          StringValue(""),
                          MakeStringAccessor(&Self::m_sizeName),
                          MakeStringChecker())
            .AddAttribute("PacketSize",
                          "If not 0, the bytes of every event, in place of a variable.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_packetSize),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("Overhead",
                          "Bytes taken off each size, for headers that ns-3 adds again.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_overhead),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("MaxPacketSize",
                          "A larger event is sent as several packets.",
                          UintegerValue(65507),
                          MakeUintegerAccessor(&Self::m_maxPacketSize),
                          MakeUintegerChecker<uint32_t>(1))
            .AddAttribute("MaxEvents",
                          "If not 0, the number of events after which to stop.",
                          UintegerValue(0),
                          MakeUintegerAccessor(&Self::m_maxEvents),
                          MakeUintegerChecker<uint64_t>())
            .AddAttribute("TimeScale",
                          "A factor on the gaps: 0.5 doubles the rate.",
                          DoubleValue(1),
                          MakeDoubleAccessor(&Self::m_timeScale),
                          MakeDoubleChecker<double>(1e-100))
            .AddTraceSource("Event",
                            "An event with all its values, just before its packets.",
                            MakeTraceSourceAccessor(&Self::m_eventTrace),
                            "ns3::VcappApplication::EventCallback")
            .AddTraceSource("Tx",
                            "A packet that is about to be given to the socket.",
                            MakeTraceSourceAccessor(&Self::m_txTrace),
                            "ns3::Packet::TracedCallback")
            .AddTraceSource("TxDrop",
                            "A packet that the socket refused, as for want of a route.",
                            MakeTraceSourceAccessor(&Self::m_dropTrace),
                            "ns3::Packet::TracedCallback");
    return id;
}

void
VcappApplication::SetModel(const vcapp::Model& model)
{
    NS_ABORT_MSG_IF(m_socket, "VcappApplication: set the model before the application starts");
    m_sampler.emplace(model);
}

int64_t
VcappApplication::AssignStreams(int64_t stream)
{
    m_uniform->SetStream(stream);
    return 1;
}

void
VcappApplication::DoDispose()
{
    m_next.Cancel();
    m_socket = nullptr;
    Application::DoDispose();
}

void
VcappApplication::StartApplication()
{
    try
    {
        if (!m_sampler)
        {
            NS_ABORT_MSG_IF(m_path.empty(), "VcappApplication: set the attribute Model");
            SetModel(vcapp::Model::load(m_path));
        }
        ChooseVariables();
    }
    catch (const vcapp::Error& error)
    {
        NS_FATAL_ERROR("VcappApplication: " << error.what());
    }
    OpenSocket();
    m_origin = Simulator::Now();
    m_elapsed = 0;
    ScheduleNext();
}

void
VcappApplication::StopApplication()
{
    m_next.Cancel();
    m_backlog = 0;
    if (m_socket)
    {
        m_socket->Close();
    }
}

void
VcappApplication::ChooseVariables()
{
    const vcapp::Model& model = m_sampler->model();
    // The number that a session model gives last is no size.
    const std::size_t all = model.variables().size();
    const std::size_t count = all - (all == 3 && model.variables().back().name == "session");
    const auto amount = [&model](std::size_t place) {
        const vcapp::Variable& variable = model.variables()[place];
        if (!variable.labels.empty() || variable.lowest < 0)
        {
            throw vcapp::Error(variable.name + " is text or may be negative: name another variable");
        }
        return place;
    };
    m_gap = amount(!m_gapName.empty() ? model.index(m_gapName) : count > 1 ? model.index("gap") : 0);
    if (m_packetSize != 0 && !m_sizeName.empty())
    {
        throw vcapp::Error("set either SizeVariable or PacketSize, not both");
    }
    if (m_packetSize == 0 && m_sizeName.empty() && count != 2)
    {
        throw vcapp::Error("the packets' size is open: set SizeVariable or PacketSize");
    }
    if (m_packetSize == 0)
    {
        m_size = amount(m_sizeName.empty() ? 1 - m_gap : model.index(m_sizeName));
    }
}

void
VcappApplication::OpenSocket()
{
    NS_ABORT_MSG_IF(m_remote.IsInvalid(), "VcappApplication: set the attribute Remote");
    m_socket = Socket::CreateSocket(GetNode(), m_protocol);
    const bool ipv6 = Inet6SocketAddress::IsMatchingType(m_remote);
    NS_ABORT_MSG_IF((ipv6 ? m_socket->Bind6() : m_socket->Bind()) != 0,
                    "VcappApplication: the socket cannot be bound");
    NS_ABORT_MSG_IF(m_socket->Connect(m_remote) != 0,
                    "VcappApplication: the socket cannot be connected to Remote");
    m_socket->SetAllowBroadcast(true);
    m_socket->ShutdownRecv();
    if (m_socket->GetSocketType() == Socket::NS3_SOCK_STREAM)
    {
        m_socket->SetSendCallback(MakeCallback(&VcappApplication::SendBacklog, this));
    }
}

void
VcappApplication::ScheduleNext()
{
    if (m_maxEvents != 0 && m_events >= m_maxEvents)
    {
        return;
    }
    const vcapp::Event& event = m_sampler->next([this] { return m_uniform->GetValue(); });
    m_elapsed += event[m_gap] * m_timeScale;
    if (m_elapsed < 0.99 * (Simulator::GetMaximumSimulationTime() - m_origin).GetSeconds())
    {
        const Time wait = m_origin + Seconds(m_elapsed) - Simulator::Now();
        m_next = Simulator::Schedule(wait, &VcappApplication::Arrive, this, &event);
    }
}

void
VcappApplication::Arrive(const vcapp::Event* event)
{
    ++m_events;
    m_eventTrace(*event);
    const double given = m_size ? std::round((*event)[*m_size]) : m_packetSize;
    const double size = std::isnan(given) ? 0 : given;
    auto bytes = static_cast<uint64_t>(std::clamp(size - m_overhead, 0.0, 1e18));
    if (m_socket->GetSocketType() == Socket::NS3_SOCK_STREAM)
    {
        m_backlog += bytes;
        SendBacklog(m_socket, 0);
    }
    else
    {
        do
        {
            const uint64_t part = std::min<uint64_t>(bytes, m_maxPacketSize);
            Send(part);
            bytes -= part;
        } while (bytes > 0);
    }
    ScheduleNext();
}

void
VcappApplication::SendBacklog(Ptr<Socket> socket, uint32_t)
{
    while (const auto part =
               std::min<uint64_t>({m_backlog, m_maxPacketSize, socket->GetTxAvailable()}))
    {
        m_backlog -= part;
        Send(part);
    }
}

void
VcappApplication::Send(uint64_t bytes)
{
    const Ptr<Packet> packet = Create<Packet>(static_cast<uint32_t>(bytes));
    m_txTrace(packet);
    if (m_socket->Send(packet) < 0)
    {
        m_dropTrace(packet);
    }
}

} // namespace ns3

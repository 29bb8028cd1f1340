// Runs any application on a fast link between two simulated nodes, and prints what arrives.
//
//   network TYPE udp|tcp|udp6 STOP [ATTRIBUTE VALUE]...
#include "vcapp-application.h"

#include <ns3/inet-socket-address.h>
#include <ns3/inet6-socket-address.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv6-address-helper.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/simulator.h>
#include <ns3/string.h>

#include <cstdio>

using namespace ns3;

static void
Received(Ptr<const Packet> packet, const Address&)
{
    std::printf("received %.9f %u\n", Simulator::Now().GetSeconds() - 2, packet->GetSize());
}

static void
Happened(const vcapp::Event& event)
{
    std::printf("event %.9f %.17g\n", Simulator::Now().GetSeconds() - 2, event.values().back());
}

int
main(int argc, char** argv)
{
    const std::string type = argv[1];
    const std::string transport = argv[2];
    const std::string protocol =
        transport == "tcp" ? "ns3::TcpSocketFactory" : "ns3::UdpSocketFactory";
    NodeContainer nodes(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
    const NetDeviceContainer devices = link.Install(nodes);
    InternetStackHelper().Install(nodes);
    Address remote;
    if (transport == "udp6")
    {
        remote = Inet6SocketAddress(Ipv6AddressHelper().Assign(devices).GetAddress(1, 1), 9);
    }
    else
    {
        Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
        remote = InetSocketAddress(addresses.Assign(devices).GetAddress(1), 9);
    }

    ObjectFactory factory(type);
    if (type == "ns3::VcappApplication")
    {
        factory.Set("Remote", AddressValue(remote), "Protocol", StringValue(protocol));
    }
    else
    {
        factory.Set("RemoteAddress", AddressValue(remote));
    }
    const auto source = factory.Create<Application>();
    for (int i = 4; i + 1 < argc; i += 2)
    {
        source->SetAttribute(argv[i], StringValue(argv[i + 1]));
    }
    source->SetStartTime(Seconds(2));
    source->SetStopTime(Seconds(2 + std::stod(argv[3])));
    source->TraceConnectWithoutContext("Event", MakeCallback(&Happened));
    nodes.Get(0)->AddApplication(source);
    const auto sink = PacketSinkHelper(protocol, remote).Install(nodes.Get(1));
    sink.Get(0)->SetStartTime(Seconds(1.9));
    sink.Get(0)->TraceConnectWithoutContext("Rx", MakeCallback(&Received));
    Simulator::Run();
    Simulator::Destroy();
}

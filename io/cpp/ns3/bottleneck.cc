// A model's packets through one link with a drop-tail queue. It prints their mean delay and loss.
//
//     vcapp-bottleneck --model=link.vcapp --load=0.5 --room=50 --packets=200000 --RngRun=1

#include "vcapp-application.h"

#include <ns3/command-line.h>
#include <ns3/data-rate.h>
#include <ns3/inet-socket-address.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/packet-sink-helper.h>
#include <ns3/point-to-point-helper.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/traffic-control-helper.h>
#include <ns3/traffic-control-layer.h>
#include <ns3/uinteger.h>

#include <fstream>
#include <iostream>
#include <unordered_map>
#include <utility>

using namespace ns3;

namespace
{

constexpr uint32_t HEADERS = 8 + 20 + 2; // UDP, IPv4 and PPP
constexpr uint16_t PORT = 9;

/// Follows each packet from the application to the sink.
struct Delays
{
    std::unordered_map<uint64_t, std::pair<Time, uint32_t>> underway; ///< Start and size.
    uint64_t sent{0};
    uint64_t received{0};
    double total{0};
    std::ofstream log;

    void Sent(Ptr<const Packet> packet)
    {
        ++sent;
        underway[packet->GetUid()] = {Simulator::Now(), packet->GetSize() + HEADERS};
    }

    void Lost(Ptr<const Packet> packet)
    {
        Record(packet, true);
    }

    void Received(Ptr<const Packet> packet, const Address&)
    {
        ++received;
        total += Record(packet, false);
    }

    double Record(Ptr<const Packet> packet, bool lost)
    {
        const auto [start, size] = underway.at(packet->GetUid());
        underway.erase(packet->GetUid());
        const double delay = (Simulator::Now() - start).GetSeconds();
        if (log.is_open())
        {
            log << start.GetSeconds() << ',' << size << ',' << delay << ',' << lost << '\n';
        }
        return delay;
    }
};

} // namespace

int
main(int argc, char** argv)
try
{
    std::string path;
    std::string size;
    std::string log;
    double load = 0.5;
    uint32_t room = 50;
    uint64_t packets = 200000;
    CommandLine options;
    options.AddValue("model", "The file that `vcapp export` wrote, with gap and a size", path);
    options.AddValue("size", "The variable that gives the bytes; by default the last", size);
    options.AddValue("load", "The mean rate of the traffic over the link's", load);
    options.AddValue("room", "The packets that can wait", room);
    options.AddValue("packets", "The packets to send", packets);
    options.AddValue("log", "A CSV file for each packet's time, size, delay and loss", log);
    options.Parse(argc, argv);
    if (path.empty() || !(load > 0) || room == 0 || packets == 0)
    {
        throw vcapp::Error("give --model=FILE, and a load, room and packets above 0: see --help");
    }

    const auto model = vcapp::Model::load(path);
    if (size.empty())
    {
        // The number that a session model gives last is no size.
        const auto last = model.variables().rbegin();
        size = last[model.variables().size() > 2 && last->name == "session"].name;
    }
    if (size == "gap")
    {
        throw vcapp::Error("this example needs a variable for the size: name it with --size");
    }
    const double offered = 8 * model.variable(size).mean / model.variable("gap").mean;
    const DataRate rate(static_cast<uint64_t>(offered / load) + 1);

    NodeContainer nodes(2);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", DataRateValue(rate));
    link.SetDeviceAttribute("Mtu", UintegerValue(65535));
    link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue(std::to_string(room) + "p"));
    const NetDeviceContainer devices = link.Install(nodes);
    InternetStackHelper().Install(nodes);
    const auto addresses = Ipv4AddressHelper("10.0.0.0", "255.255.255.0").Assign(devices);
    TrafficControlHelper().Uninstall(devices); // the device's queue is the only one
    const InetSocketAddress destination(addresses.GetAddress(1), PORT);

    const auto source = CreateObject<VcappApplication>();
    source->SetModel(model);
    source->SetAttribute("Remote", AddressValue(destination));
    source->SetAttribute("SizeVariable", StringValue(size));
    source->SetAttribute("Overhead", UintegerValue(HEADERS));
    source->SetAttribute("MaxEvents", UintegerValue(packets));
    source->AssignStreams(0);
    nodes.Get(0)->AddApplication(source);
    const auto sink =
        PacketSinkHelper("ns3::UdpSocketFactory", destination).Install(nodes.Get(1)).Get(0);

    Delays delays;
    if (!log.empty())
    {
        delays.log.open(log);
        delays.log.precision(15);
        if (!(delays.log << "time,size,delay,lost\n"))
        {
            throw vcapp::Error(log + ": the file cannot be written");
        }
    }
    source->TraceConnectWithoutContext("Tx", MakeCallback(&Delays::Sent, &delays));
    sink->TraceConnectWithoutContext("Rx", MakeCallback(&Delays::Received, &delays));
    devices.Get(0)->TraceConnectWithoutContext("MacTxDrop", MakeCallback(&Delays::Lost, &delays));
    nodes.Get(0)->GetObject<TrafficControlLayer>()->TraceConnectWithoutContext(
        "TcDrop",
        MakeCallback(&Delays::Lost, &delays));

    Simulator::Run();
    Simulator::Destroy();

    std::cout << "bits_per_second " << rate.GetBitRate() << "\npackets " << delays.sent
              << "\nmean_delay " << delays.total / delays.received << "\nloss "
              << 1 - static_cast<double>(delays.received) / delays.sent << '\n';
}
catch (const vcapp::Error& error)
{
    std::cerr << error.what() << '\n';
    return 1;
}

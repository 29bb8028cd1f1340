//
// Sends a packet for each event of a model that `vcapp export` wrote.
//
// The model's variable `gap` gives the time before each packet. Every other variable is attached to
// the packet as a parameter of its name, such as `packet->par("method").stringValue()`. A value
// that is missing is not attached. All random numbers come from the module's generator 0.
//
simple VcappSource
{
    parameters:
        // The file that `vcapp export` wrote.
        string model;
        // An expression that changes each gap, in which $ARRIVAL is the gap in seconds.
        string transform = default("");
        // The variable that gives a packet's bytes. By default `size` or `length`, if there is one.
        string sizeVariable = default("");
        // The bytes of a packet for which the model gives none.
        int packetLength @unit(B) = default(0B);
        // Whether to attach the variables. Without them the module is faster.
        bool attachVariables = default(true);
        // The first gap counts from this time.
        double startTime @unit(s) = default(0s);
        // The most packets, or -1 for no limit.
        int maxPackets = default(-1);
        @display("i=block/source");
        @signal[packetSent](type=omnetpp::cPacket);
        @statistic[packetSent](title="packets sent"; record=count, "sum(packetBytes)");
    gates:
        output out;
}

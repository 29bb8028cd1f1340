//
// One server with a first-in, first-out waiting room. It consumes the packets that it has served.
//
simple ExampleQueue
{
    parameters:
        // A packet's service takes this time, and that of its bytes at `datarate` if that is above 0.
        volatile double serviceTime @unit(s) = default(0s);
        double datarate @unit(bps) = default(0bps);
        // The places beside the one in service, or -1 for no limit.
        int waitingRoom = default(-1);
        @display("i=block/server");
        @signal[inSystem](type=long);
        @signal[lost](type=long);
        @statistic[inSystem](title="packets in the system"; record=timeavg, max);
        @statistic[lost](title="share of packets lost"; record=mean);
    gates:
        input in;
}

//
// A model's packets through one queue.
//
network Example
{
    submodules:
        source: VcappSource;
        queue: ExampleQueue;
    connections:
        source.out --> queue.in;
}

// The queue that Example.ned describes.

#include <omnetpp.h>

using namespace omnetpp;

class ExampleQueue : public cSimpleModule {
 public:
  ~ExampleQueue() override { cancelAndDelete(done_); }

 protected:
  void initialize() override {
    room_ = par("waitingRoom");
    datarate_ = par("datarate");
    done_ = new cMessage("done");
    emit(inSystem_, 0);
  }

  void handleMessage(cMessage* message) override {
    if (message == done_) {
      delete packets_.pop();
    } else {
      arrive(check_and_cast<cPacket*>(message));
    }
    emit(inSystem_, packets_.getLength());
    if (!packets_.isEmpty() && !done_->isScheduled()) {
      const double sending = datarate_ > 0 ? packets_.front()->getBitLength() / datarate_ : 0;
      scheduleAfter(par("serviceTime").doubleValue() + sending, done_);
    }
  }

 private:
  void arrive(cPacket* packet) {
    EV << "packet at " << simTime() << " of " << packet->getByteLength() << " bytes" << endl;
    for (int i = 0; i < packet->getParList().size(); ++i) {
      EV << "  " << packet->par(i).getName() << " = " << packet->par(i).str() << endl;
    }
    const bool full = room_ >= 0 && packets_.getLength() > room_;
    emit(lost_, full ? 1 : 0);
    if (full) {
      delete packet;
    } else {
      packets_.insert(packet);
    }
  }

  const simsignal_t inSystem_ = registerSignal("inSystem"), lost_ = registerSignal("lost");
  cPacketQueue packets_{"packets"};  // the first is in service
  cMessage* done_ = nullptr;
  int room_ = -1;
  double datarate_ = 0;
};

Define_Module(ExampleQueue);

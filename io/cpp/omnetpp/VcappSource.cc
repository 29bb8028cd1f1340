// The module that VcappSource.ned describes (Kriege 2012, section 9.3).

#include <omnetpp.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vcapp/vcapp.hpp>

using namespace omnetpp;

class VcappSource : public cSimpleModule {
 public:
  ~VcappSource() override {
    cancelAndDelete(timer_);
    delete waiting_;
  }

 protected:
  void initialize() override {
    try {
      const auto model = vcapp::Model::load(par("model").stdstringValue());
      gap_ = model.index("gap");
      size_ = sizeVariable(model);
      sampler_.emplace(model);
    } catch (const vcapp::Error& error) {
      throw cRuntimeError("%s", error.what());
    }
    parseTransform(par("transform").stdstringValue());
    left_ = par("maxPackets");
    length_ = par("packetLength");
    attach_ = par("attachVariables");
    sent_ = registerSignal("packetSent");
    timer_ = new cMessage("next");
    scheduleNext(par("startTime").doubleValue());
  }

  void handleMessage(cMessage*) override {
    cPacket* packet = waiting_;
    waiting_ = nullptr;
    packet->setTimestamp();
    emit(sent_, packet);
    send(packet, "out");
    scheduleNext(simTime());
  }

 private:
  /// Gives the expression `transform` the gap.
  struct Arrival : cDynamicExpression::IResolver {
    explicit Arrival(const double* gap) : gap(gap) {}
    IResolver* dup() const override { return new Arrival(gap); }
    using IResolver::readVariable;
    cValue readVariable(cExpression::Context*, const char* name) override {
      if (std::string(name) != "ARRIVAL") {
        throw cRuntimeError("transform knows only $ARRIVAL, not '%s'", name);
      }
      return *gap;
    }
    const double* gap;
  };

  std::optional<std::size_t> sizeVariable(const vcapp::Model& model) const {
    const std::string name = par("sizeVariable");
    auto place = name.empty() ? model.find("size") : model.index(name);
    if (!place) place = model.find("length");
    if (place && !model.variables()[*place].labels.empty()) {
      if (name.empty()) return std::nullopt;
      throw cRuntimeError("sizeVariable names '%s', which is text: name a number", name.c_str());
    }
    return place;
  }

  void parseTransform(std::string text) {
    if (text.empty()) return;
    const std::string given = text;
    for (std::size_t at; (at = text.find("$ARRIVAL")) != std::string::npos;) text.erase(at, 1);
    try {
      transform_.emplace().parse(text.c_str(), new Arrival(&arrival_));
    } catch (const std::exception& error) {
      throw cRuntimeError("transform '%s' is no expression: %s", given.c_str(), error.what());
    }
  }

  void scheduleNext(simtime_t from) {
    if (left_ == 0) return;
    if (left_ > 0) --left_;
    const vcapp::Event& event = sampler_->next([this] { return getRNG(0)->doubleRand(); });
    if (std::isinf(event[gap_])) return;  // a schedule has ended
    const double gap = transformed(event[gap_]);
    if (gap >= (SimTime::getMaxTime() - from).dbl()) {
      throw cRuntimeError("a gap of %g s ends beyond the clock: coarsen simtime-resolution", gap);
    }
    waiting_ = packetOf(event);
    scheduleAt(from + gap, timer_);
  }

  double transformed(double gap) {
    if (!transform_) return gap;
    arrival_ = gap;
    const cValue value = transform_->evaluate(this);
    const bool bare = !value.getUnit() || !*value.getUnit();
    const double result = bare ? value.doubleValue() : value.doubleValueInUnit("s");
    if (!(result >= 0)) {
      throw cRuntimeError("transform made %g of the gap %g, which is no time", result, gap);
    }
    return result;
  }

  cPacket* packetOf(const vcapp::Event& event) const {
    auto* packet = new cPacket("vcapp");
    const bool sized = size_ && !std::isnan(event[*size_]);
    packet->setByteLength(sized ? std::llround(std::max(event[*size_], 0.0)) : length_);
    const auto& variables = sampler_->model().variables();
    for (std::size_t place = 0; attach_ && place < variables.size(); ++place) {
      if (place == gap_ || std::isnan(event[place])) continue;
      cMsgPar& value = packet->addPar(variables[place].name.c_str());
      if (variables[place].labels.empty()) {
        value.setDoubleValue(event[place]);
      } else {
        value.setStringValue(event.label(place).c_str());
      }
    }
    return packet;
  }

  std::optional<vcapp::Sampler> sampler_;
  std::size_t gap_ = 0;
  std::optional<std::size_t> size_;
  std::optional<cDynamicExpression> transform_;
  double arrival_ = 0;
  int64_t left_ = 0, length_ = 0;
  bool attach_ = true;
  simsignal_t sent_ = SIMSIGNAL_NULL;
  cMessage* timer_ = nullptr;
  cPacket* waiting_ = nullptr;
};

Define_Module(VcappSource);

// Every kind of process, by its word in the file.
#pragma once

#include <cstddef>
#include <memory>

#include "../cycles/profiled.hpp"
#include "../regimes/regimes.hpp"
#include "../rules/ruled.hpp"
#include "../sessions/sessions.hpp"
#include "coupled.hpp"
#include "markov.hpp"
#include "merged.hpp"
#include "scaled.hpp"

namespace vcapp::detail {

inline Inner read_process(Reader& in, int depth = 0) {
  in.require(depth < 32, "the processes are nested too deeply");
  const ReadInner inner = [&in, depth] { return read_process(in, depth + 1); };
  in.expect("process");
  const std::size_t kind =
      in.version() == 1
          ? in.choice({"coupled", "markov"})
          : in.choice({"coupled", "markov", "regimes", "ruled", "scaled", "profiled", "sessions",
                       "merged"});
  switch (kind) {
    case 0: return std::make_unique<Coupled>(in);
    case 1: return std::make_unique<Markov>(in, read_variable(in));
    case 2: return std::make_unique<Regimes>(in);
    case 3: return std::make_unique<Ruled>(in, inner());
    case 4: return std::make_unique<Scaled>(in, inner());
    case 5: return std::make_unique<Profiled>(in, inner());
    case 6: return std::make_unique<Sessions>(in, inner);
    default: return std::make_unique<Merged>(in, inner);
  }
}

}  // namespace vcapp::detail

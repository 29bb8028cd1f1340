// The whole library: runs a model that `vcapp export` wrote, on your own random generator.
//
//     const auto model = vcapp::Model::load("link.vcapp");
//     vcapp::Sampler sampler(model);
//     vcapp::FastGenerator generator(1);  // or any other
//     const vcapp::Event& event = sampler.next(generator);
//     schedule(event["gap"], event["size"]);
#pragma once

#include "error.hpp"
#include "generator.hpp"
#include "model.hpp"
#include "sampler.hpp"

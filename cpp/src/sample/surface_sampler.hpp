// Independent draws from surfaces that between them cover every mode.
#pragma once

#include <list>

#include "sample/surface.hpp"

namespace krongp {

// Modes whose boxes meet share a surface, and the others have one each.
class SurfaceSampler {
 public:
  // Gives up if a surface does, or if all of them and `draws` would cost more than `budget` flops.
  SurfaceSampler(const Start& start, double draws, double budget);

  void sample(std::uint64_t seed, Draws& draws);

  // As those of a Surface, over them all.
  std::string declined;
  double error = 0, outside = 0;
  Index evaluations = 0;

 private:
  void merge_overlapping();

  std::list<Surface> surfaces_;
  std::vector<double> shares_;
};

}  // namespace krongp

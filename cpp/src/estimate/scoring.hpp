// Fisher scoring with a trust limit, a line search and secant corrections.
#pragma once

#include <functional>
#include <optional>

#include "linalg/dense.hpp"

namespace krongp {

struct Iterate {
  Vector u;
  double value = -INFINITY;
  double noise = 0;  // changes in `value` smaller than this mean nothing
  Vector gradient;
  Matrix curvature;  // expected, so positive semidefinite
};

// A function to maximise within a box.
struct ObjectiveFunction {
  std::function<bool(Iterate&)> value;  // sets value and noise; false if it cannot
  std::function<bool(Iterate&)> slope;  // sets the rest, right after `value` at the same point
  Vector lower, upper;
  double terms = 1;  // it is a sum of this many functions that are much alike, one for each output
  // If it is estimated: the gain over several steps that is lost in that error, and ends a climb.
  double blur = 0;
};

struct Maximum : Iterate {
  bool stationary = false;  // no step gains more than the tolerance
  Index merged = -1;        // the known maximum that the climb was heading for, if any
  bool misfit = false;      // the last step met a curvature far from the expected one
  Index arrivals = 1;       // the climbs that ended here
  bool sought = false;      // one of them was aimed here

  // Then another like it may well have been missed.
  bool found_by_luck() const { return arrivals == 1 && !sought; }

  // Each coordinate's standard deviation by the curvature; infinite where there is none.
  Vector standard_errors() const;
};

// Climbs until twice the gain that a Newton step promises is below `tolerance`. Nothing if the
// start cannot be evaluated.
std::optional<Maximum> local_maximum(const ObjectiveFunction& objective, const Vector& start,
                                     double tolerance, const std::vector<Maximum>& known = {});

}  // namespace krongp

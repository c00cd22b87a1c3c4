// Means, standard deviations and quantiles of equal mixtures of Student t's, at many points.
#pragma once

#include <functional>
#include <map>

#include "krongp/emulator.hpp"
#include "linalg/dense.hpp"
#include "predict/student.hpp"

namespace krongp {

// The Student t of each point, with its standard quantile for one level.
class Students {
 public:
  struct Entry {
    Entry(double freedom, double tail);
    Student student;
    double quantile, unit_sd;  // unit_sd is the standard deviation at unit scale
  };

  // One number of degrees of freedom for all points, or one for each.
  Students(const std::vector<double>& freedoms, double level);

  bool alike() const { return entries_.size() == 1; }
  const Entry& operator[](Index point) const { return *entries_[alike() ? 0 : point]; }

  const double tail;  // the probability on each side of the interval

 private:
  std::map<double, Entry> distinct_;
  std::vector<const Entry*> entries_;
};

// Writes one component's locations and scales at all points. It may be called more than once
// for a component, and for several at a time.
using Component = std::function<void(Index which, double* location, double* scale)>;

// Turns the scales in out.sd into a single Student t's summaries, at points [first, last).
void summarise_student(const Students& students, Index first, Index last,
                       const PredictionView& out);

// Holds a few numbers a point and a fixed store, whatever the number of components: what does
// not fit in the store is solved by further passes over the components.
void summarise_mixture(Index components, Index points, const Component& component,
                       const Students& students, const PredictionView& out);

}  // namespace krongp

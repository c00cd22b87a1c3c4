// The parts of cross-validation on the core's grid, before weights and repeats are undone.
#pragma once

#include "predict/kriging.hpp"

namespace krongp {

inline constexpr const char* kUndetermined =
    "the mean cannot be estimated once that is left out, since X becomes collinear; use a simpler "
    "mean";

// For each cell: its value, or its best prediction if it is missing; and without it, its
// prediction, that prediction's variance over sigma2, and what S^2 loses.
struct LeftOut {
  Vector y, location, variance, removed;
};

// Holds whatever the outputs share. It refers to the Kriging that it was made from.
class Omission {
 public:
  virtual ~Omission() = default;
  // `out` comes with its y, and the rest at their size.
  virtual void leave_out(const Kriging::Fitted& fitted, LeftOut& out) const = 0;
};

// `columns` are those of X0, a row each.
std::unique_ptr<Omission> omit_cells(const Kriging& kriging, const Matrix& columns);
std::unique_ptr<Omission> omit_levels(const Kriging& kriging, const Matrix& columns, Index factor);
// The same for a factor beside a long axis.
std::unique_ptr<Omission> omit_series(const Kriging& kriging, const Matrix& columns, Index factor);

// W_k^-1, for W_k (Sigma_k + jitter I) W_k' = Lambda_k, less jitter W_k' Lambda_k^-1. That is
// Sigma_k W_k' Lambda_k^-1, which takes whitened values to the process without its jitter.
Matrix unwhitener(const Kriging& kriging, Index k, const Matrix& adjoint);

}  // namespace krongp

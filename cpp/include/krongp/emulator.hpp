// Prediction, cross-validation and conditional simulation.
#pragma once

#include "krongp/model.hpp"

namespace krongp {

// The caller's own arrays, each with room for `size` numbers.
struct PredictionView {
  double *mean, *sd, *lower, *upper;
  std::size_t size;
};

struct Prediction {
  explicit Prediction(std::size_t size) : mean(size), sd(size), lower(size), upper(size) {}
  PredictionView view() {
    return {mean.data(), sd.data(), lower.data(), upper.data(), mean.size()};
  }

  std::vector<double> mean, sd, lower, upper;
};

// The share of each output's variance that an input causes alone, and with its interactions; all
// are (outputs, columns). The intervals hold the emulator's own uncertainty, and that of the
// quadrature.
struct SobolIndices {
  std::vector<double> first, total;
  std::vector<double> first_lower, first_upper, total_lower, total_upper;
  std::vector<double> variance;  // of each output's predictive mean over the box
};

// The continuous ranked probability score of a normal with this mean and sd, for each observed
// value.
KRONGP_API std::vector<double> normal_crps(View observed, View mean, View sd);

// An equal mixture, over one or more parameter vectors, of the Student t predictions that
// integrate out theta and sigma2. Immutable, and safe to use from several threads at once.
//
// `axes` holds each factor's new points, (levels, columns), and results have an axis for each.
// With outputs, results have a last axis for those, and sizes count it.
// `covariates` is needed if the model has them: the results' shape with one more axis.
class KRONGP_API Emulator {
 public:
  // `parameters` is (count, parameters of the model).
  Emulator(const Model& model, View parameters);
  explicit Emulator(const Fit& fit);
  // Uses at most `draws` of the posterior's draws, evenly spaced.
  explicit Emulator(const Posterior& posterior, std::size_t draws = 100);

  void predict(const std::vector<View>& axes, View covariates, const PredictOptions& options,
               const PredictionView& out, const Control& control = {}) const;

  // `points` is (out.size, all the design's columns).
  void predict_points(View points, View covariates, const PredictOptions& options,
                      const PredictionView& out, const Control& control = {}) const;

  // Predicts each cell of y without that cell, or without its whole level of `factor`.
  void leave_one_out(std::optional<std::size_t> factor, double level, const PredictionView& out,
                     const Control& control = {}) const;

  // Joint conditional draws. `out` has room for `room` numbers: `size` arrays of the grid's shape.
  void simulate(const std::vector<View>& axes, View covariates, std::size_t size, bool noise,
                std::uint64_t seed, double* out, std::size_t room,
                const Control& control = {}) const;

  // The derivatives of the predictive mean at each row of `points`, with covariates held fixed.
  // `out` has room for (rows, outputs if there are any, all the design's columns).
  void gradient(View points, double* out, std::size_t room, const Control& control = {}) const;

  // The mean may have no covariates.
  SobolIndices sobol(const SobolOptions& options = {}, const Control& control = {}) const;

 private:
  struct Impl;
  std::shared_ptr<Impl> impl_;
};

}  // namespace krongp

// The public C++ interface, for python/krongp to wrap. python/krongp/_core.pyi gives its types.
#include "convert.hpp"

namespace bindings {
namespace {

using namespace krongp;
using Given = const Control&;

void bind_descriptions(py::module_& m) {
  py::class_<Kernel>(m, "Kernel", py::module_local())
      .def(py::init([](const std::string& family, std::optional<double> alpha, bool isotropic,
                       bool rate, double period, bool sphere, int scales) {
        return Kernel{
            {},    alpha.value_or(NAN), isotropic, rate, family, !alpha, period, sphere, {}, {},
            scales};
      }))
      .def("combined", [](const Kernel& self, const std::string& how, const Kernel& other) {
        Kernel both;
        both.combination = value_of(kCombinations, how), both.parts = {self, other};
        return both;
      });
  py::class_<Factor>(m, "Factor", py::module_local())
      .def(py::init(
          [](const std::string& name, const Array& points, const std::optional<Kernel>& kernel) {
            return Factor{copied(points), std::size_t(points.shape(1)), kernel.value_or(Kernel()),
                          name};
          }));
  py::class_<ModelOptions>(m, "Options", py::module_local())
      .def(py::init([](const std::vector<std::vector<int>>& monomials, const Array& covariates,
                       const std::string& prior, double multiple, const std::vector<double>& rates,
                       std::optional<double> nugget, std::optional<double> jitter,
                       const Array& weights, std::size_t outputs, const std::string& solver,
                       const std::string& missing) {
        return ModelOptions{Mean::monomials,
                            monomials,
                            copied(covariates),
                            value_of(kPriors, prior),
                            multiple,
                            rates,
                            nugget.value_or(0),
                            !nugget,
                            jitter,
                            copied(weights),
                            outputs,
                            value_of(kSolvers, solver),
                            value_of(kMissing, missing)};
      }));
}

py::dict fields(Fit fit) {
  using namespace py::literals;
  return py::dict("model"_a = fit.model, "xi"_a = adopt(fit.xi), "theta"_a = adopt(fit.theta),
                  "sigma2"_a = fit.model.outputs() ? py::object(adopt(fit.output_sigma2))
                                                   : py::float_(fit.sigma2),
                  "nugget"_a = fit.nugget, "information"_a = adopt(fit.information),
                  "converged"_a = fit.converged, "complete_prior"_a = fit.complete_prior,
                  "warnings"_a = listed(fit.warnings));
}

py::dict fields(Posterior p) {
  using namespace py::literals;
  return py::dict("model"_a = p.model, "method"_a = name_of(kMethods, p.method),
                  "xi"_a = adopt(std::move(p.xi)), "theta"_a = adopt(std::move(p.theta)),
                  "sigma2"_a = adopt(std::move(p.sigma2)), "nugget"_a = adopt(std::move(p.nugget)),
                  "log_posterior"_a = adopt(std::move(p.log_posterior)),
                  "accepted"_a = adopt(std::move(p.accepted)),
                  "acceptance_rate"_a = p.acceptance_rate, "evaluations"_a = p.evaluations,
                  "failed"_a = p.failed, "divergences"_a = p.divergences,
                  "complete_prior"_a = p.complete_prior, "surface_error"_a = p.surface_error,
                  "surface_outside"_a = p.surface_outside,
                  "surface_declined"_a = p.surface_declined, "warnings"_a = listed(p.warnings));
}

template <class T>
py::tuple pair_of(const Checked<T>& checked) {
  return py::make_tuple(checked.value, listed(checked.warnings));
}

template <class Method>
auto at_parameters(Method method) {
  return [method](const Model& self, const Array& parameters, const Run& run) {
    return pair_of(released(run, [&](Given c) { return (self.*method)(view(parameters), c); }));
  };
}

void bind_model(py::module_& m) {
  py::class_<Model>(m, "Model", py::module_local())
      .def(py::init([](const std::vector<Factor>& factors, const Array& y,
                       const ModelOptions& options, const Run& run) {
        return released(run, [&](Given c) { return Model(factors, view(y), options, c); });
      }))
      .def("alphas",
           [](const Model& self) {
             std::vector<double> alphas;
             for (const Factor& factor : self.factors()) alphas.push_back(factor.kernel.alpha);
             return alphas;
           })
      .def("imputes", &Model::imputes)
      .def("jitter", &Model::jitter)
      .def("nugget",
           [](const Model& self) {
             return self.estimates_nugget() ? std::nullopt : std::optional(self.nugget());
           })
      .def("prior_rates", &Model::prior_rates)
      .def("log_prior", at_parameters(&Model::log_prior))
      .def("log_marginal_likelihood", at_parameters(&Model::log_marginal_likelihood))
      .def("gradient", at_parameters(&Model::log_marginal_likelihood_gradient))
      .def("log_posterior", at_parameters(&Model::log_posterior))
      .def("information", at_parameters(&Model::information))
      .def("log_likelihood",
           [](const Model& self, const Array& theta, const Array& sigma2, const Array& parameters,
              const Run& run) {
             return pair_of(released(run, [&](Given c) {
               return self.log_likelihood_of_outputs(view(theta), view(sigma2), view(parameters),
                                                     c);
             }));
           })
      .def("draw_outputs",
           [](const Model& self, const Array& parameters, const std::vector<std::size_t>& chosen,
              std::uint64_t seed, Array sigma2, Array theta, const Run& run) {
             double *variances = sigma2.mutable_data(), *coefficients = theta.mutable_data();
             released(run, [&](Given c) {
               self.draw_outputs(view(parameters), chosen, seed, variances, coefficients, c);
             });
           })
      .def("propriety",
           [](const Model& self, const Run& run) {
             const Propriety result = released(run, [&](Given c) { return self.propriety(c); });
             return py::make_tuple(result.covered, result.improper, result.reason);
           })
      .def("condition",
           [](const Model& self, const Array& parameters, const Run& run) {
             return fields(
                 released(run, [&](Given c) { return self.condition(view(parameters), c); }));
           })
      .def("fit",
           [](const Model& self, const std::string& objective, bool roughness, const Run& run) {
             return fields(released(run, [&](Given c) {
               return self.fit({value_of(kObjectives, objective), roughness}, c);
             }));
           })
      .def("sample",
           [](const Model& self, std::size_t draws, std::size_t chains,
              std::optional<std::size_t> warmup, const std::string& method, std::uint64_t seed,
              std::optional<double> df, std::optional<double> scale, const Run& run) {
             const SampleOptions options{draws, chains, warmup, value_of(kMethods, method),
                                         seed,  df,     scale};
             return fields(released(run, [&](Given c) { return self.sample(options, c); }));
           });
}

// Both kinds of emulator have these two.
template <class Self>
void gradient_of(const Self& self, const Array& points, Array out, const Run& run) {
  double* first = out.mutable_data();
  const std::size_t room = out.size();
  released(run, [&](Given c) { self.gradient(view(points), first, room, c); });
}

template <class Self>
std::vector<Array> sobol_of(const Self& self, const Array& bounds, double level, std::uint64_t seed,
                            const Run& run) {
  const SobolOptions options{copied(bounds), level, seed};
  const SobolIndices s = released(run, [&](Given c) { return self.sobol(options, c); });
  return {adopt(s.first),       adopt(s.total),       adopt(s.first_lower), adopt(s.first_upper),
          adopt(s.total_lower), adopt(s.total_upper), adopt(s.variance)};
}

void bind_emulator(py::module_& m) {
  py::class_<Emulator>(m, "Emulator", py::module_local())
      .def("gradient", gradient_of<Emulator>)
      .def("sobol", sobol_of<Emulator>)
      .def(py::init([](const Model& model, const Array& parameters) {
        return Emulator(model, view(parameters));
      }))
      .def("predict",
           [](const Emulator& self, const std::vector<Array>& axes, const Array& covariates,
              double level, bool noise, Array out, const Run& run) {
             const PredictionView rows = rows_of(out);
             released(run, [&](Given c) {
               self.predict(views(axes), view(covariates), {level, noise}, rows, c);
             });
           })
      .def("predict_points",
           [](const Emulator& self, const Array& points, const Array& covariates, double level,
              bool noise, Array out, const Run& run) {
             const PredictionView rows = rows_of(out);
             released(run, [&](Given c) {
               self.predict_points(view(points), view(covariates), {level, noise}, rows, c);
             });
           })
      .def("leave_one_out",
           [](const Emulator& self, std::optional<std::size_t> factor, double level, Array out,
              const Run& run) {
             const PredictionView rows = rows_of(out);
             released(run, [&](Given c) { self.leave_one_out(factor, level, rows, c); });
           })
      .def("simulate",
           [](const Emulator& self, const std::vector<Array>& axes, const Array& covariates,
              bool noise, std::uint64_t seed, Array out, const Run& run) {
             double* first = out.mutable_data();
             const std::size_t size = out.shape(0), room = out.size();
             released(run, [&](Given c) {
               self.simulate(views(axes), view(covariates), size, noise, seed, first, room, c);
             });
           });
}

py::dict fields(const Selection& s) {
  using namespace py::literals;
  py::list candidates, scales;
  for (const auto& c : s.candidates)
    candidates.append(py::make_tuple(c.form, c.kernel, c.mean, c.warped, c.score, c.weight));
  for (const auto& c : s.scales)
    scales.append(py::make_tuple(c.logged_inputs, c.logged_outputs, c.score));
  return py::dict("candidates"_a = candidates, "scales"_a = scales,
                  "logged_inputs"_a = s.logged_inputs, "logged_outputs"_a = s.logged_outputs,
                  "constant_inputs"_a = s.constant_inputs, "runs"_a = s.runs,
                  "failed_runs"_a = s.failed_runs, "folds"_a = s.folds, "trials"_a = s.trials,
                  "outputs_apart"_a = s.outputs_apart, "score"_a = s.score, "stretch"_a = s.stretch,
                  "freedom"_a = s.freedom);
}

void bind_stacked_emulator(py::module_& m) {
  using Self = StackedEmulator;
  py::class_<Self>(m, "StackedEmulator", py::module_local())
      .def(py::init([](const std::string& bytes, const Run& run) {
        return released(run, [&](Given c) { return Self::load(bytes.data(), bytes.size(), c); });
      }))
      .def("save", [](const Self& self) { return py::bytes(self.save()); })
      .def("selection", [](const Self& self) { return fields(self.selection()); })
      .def("held_out",
           [](const Self& self) {
             const auto [outputs, observed, p] = self.held_out();
             return py::make_tuple(outputs, adopt(observed), adopt(p.mean), adopt(p.sd),
                                   adopt(p.lower), adopt(p.upper));
           })
      .def("predict",
           [](const Self& self, const Array& points, double level, Array out, const Run& run) {
             const PredictionView rows = rows_of(out);
             released(run, [&](Given c) { self.predict(view(points), level, rows, c); });
           })
      .def(
          "simulate",
          [](const Self& self, const Array& points, std::uint64_t seed, Array out, const Run& run) {
            double* first = out.mutable_data();
            const std::size_t size = out.shape(0), room = out.size();
            released(run,
                     [&](Given c) { self.simulate(view(points), size, seed, first, room, c); });
          })
      .def("gradient", gradient_of<Self>)
      .def("sobol", sobol_of<Self>);

  py::class_<EmulatorSearch>(m, "EmulatorSearch", py::module_local())
      .def(py::init([](const std::vector<Factor>& factors, const Array& y, std::size_t outputs,
                       std::uint64_t seed, const Run& run) {
        return released(
            run, [&](Given c) { return EmulatorSearch(factors, view(y), outputs, {seed}, c); });
      }))
      .def("stage", &EmulatorSearch::stage)
      .def("jobs",
           [](const EmulatorSearch& self) {
             return std::vector<py::bytes>(self.jobs().begin(), self.jobs().end());
           })
      .def_static(
          "run",
          [](const std::string& job, const Run& run) {
            return py::bytes(released(run, [&](Given c) { return EmulatorSearch::run(job, c); }));
          })
      .def("record",
           [](EmulatorSearch& self, const std::vector<std::string>& results, const Run& run) {
             released(run, [&](Given c) { self.record(results, c); });
           })
      .def("finish", [](const EmulatorSearch& self, const Run& run) {
        return released(run, [&](Given c) { return self.finish(c); });
      });
}

void bind_chain(py::module_& m) {
  py::class_<Chain>(m, "Chain", py::module_local())
      .def(py::init([](const Model& model, std::uint64_t seed, std::optional<std::size_t> warmup,
                       const Run& run) {
        return released(run, [&](Given c) { return Chain(model, seed, warmup, c); });
      }))
      .def_static("resume",
                  [](const Model& model, const std::string& state, const Run& run) {
                    return released(run, [&](Given c) { return Chain::resume(model, state, c); });
                  })
      .def("save", [](const Chain& self) { return py::bytes(self.save()); })
      .def("model", [](const Chain& self) { return self.model(); })
      .def("complete_prior", &Chain::complete_prior)
      .def("warnings", [](const Chain& self) { return listed(self.warnings()); })
      .def("set_y",
           [](Chain& self, const Array& y, const Run& run) {
             released(run, [&](Given c) { self.set_y(view(y), c); });
             return listed(self.latest_warnings());
           })
      .def("step",
           [](Chain& self, std::size_t count, const Run& run) {
             released(run, [&](Given c) { self.step(count, c); });
             return listed(self.latest_warnings());
           })
      .def("current", [](const Chain& self) {
        const Chain::Draw& draw = self.current();
        return py::make_tuple(adopt(draw.xi),
                              self.model().outputs() ? py::object(adopt(draw.output_sigma2))
                                                     : py::float_(draw.sigma2),
                              adopt(draw.theta), draw.nugget);
      });
}

void bind_kronecker(py::module_& m) {
  const auto on_tensor = [](auto method) {
    return [method](const KroneckerCholesky& self, const Array& tensor, const Run& run) {
      return adopt(released(run, [&](Given c) { return (self.*method)(view(tensor), c); }));
    };
  };
  py::class_<KroneckerCholesky>(m, "KroneckerCholesky", py::module_local())
      .def(py::init([](const std::vector<Array>& matrices, const Run& run) {
        return released(run, [&](Given c) { return KroneckerCholesky(views(matrices), c); });
      }))
      .def("whiten", on_tensor(&KroneckerCholesky::whiten))
      .def("color", on_tensor(&KroneckerCholesky::color))
      .def("solve", on_tensor(&KroneckerCholesky::solve))
      .def("log_det", &KroneckerCholesky::log_det);
  m.def("simulate",
        [](const std::vector<Factor>& factors, const ModelOptions& options, const Array& xi,
           double sigma2, const Array& theta, std::uint64_t seed, const Run& run) {
          return adopt(released(run, [&](Given c) {
            return simulate(factors, options, view(xi), sigma2, view(theta), seed, c);
          }));
        });
}

void translate(std::exception_ptr error) {
  try {
    std::rethrow_exception(error);
  } catch (const NumericalError& failure) {
    py::set_error(py::module_::import("krongp.errors").attr("NumericalError"), failure.what());
  } catch (const std::bad_alloc&) {
    py::set_error(PyExc_MemoryError,
                  "krongp ran out of memory; use fewer threads, draws or points");
  }
}

}  // namespace
}  // namespace bindings

PYBIND11_MODULE(_core, m) {
  using namespace bindings;
  py::register_local_exception_translator(translate);
  bind_descriptions(m);
  bind_model(m);
  bind_emulator(m);
  bind_stacked_emulator(m);
  bind_chain(m);
  bind_kronecker(m);
  m.attr("max_missing") = kMaxMissingCells;
  m.def("normal_crps", [](const Array& observed, const Array& mean, const Array& sd) {
    return adopt(normal_crps(view(observed), view(mean), view(sd)));
  });
  m.def("default_threads", &default_threads);
  m.def("require_memory", &require_memory);
  m.def("build_info", [] {
    const BuildInfo info = build_info();
    return std::map<std::string, std::string>{{"version", info.version},
                                              {"simd", info.simd},
                                              {"eigen", info.eigen},
                                              {"compiler", info.compiler}};
  });
}

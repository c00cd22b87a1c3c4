// The words by which Python knows the core's enumerations.
#pragma once

#include <string>
#include <utility>

#include "krongp/krongp.hpp"

namespace bindings {

template <class Enum>
using Named = std::pair<const char*, Enum>;

constexpr Named<krongp::Prior> kPriors[] = {
    {"reference", krongp::Prior::reference},
    {"independence-jeffreys", krongp::Prior::independence_jeffreys},
    {"jeffreys-rule", krongp::Prior::jeffreys_rule},
    {"empirical-bayes", krongp::Prior::empirical_bayes},
    {"jointly-robust", krongp::Prior::jointly_robust}};

constexpr Named<krongp::Objective> kObjectives[] = {{"likelihood", krongp::Objective::likelihood},
                                                    {"posterior", krongp::Objective::posterior}};

constexpr Named<krongp::Method> kMethods[] = {
    {"auto", krongp::Method::automatic},          {"gibbs", krongp::Method::gibbs},
    {"marginal", krongp::Method::marginal},       {"surface", krongp::Method::surface},
    {"hamiltonian", krongp::Method::hamiltonian}, {"imputation", krongp::Method::imputation}};

constexpr Named<krongp::Missing> kMissing[] = {{"auto", krongp::Missing::automatic},
                                               {"exact", krongp::Missing::exact},
                                               {"impute", krongp::Missing::impute}};

constexpr Named<krongp::Solver> kSolvers[] = {{"auto", krongp::Solver::automatic},
                                              {"dense", krongp::Solver::dense},
                                              {"structured", krongp::Solver::structured}};

constexpr Named<krongp::Combination> kCombinations[] = {{"Sum", krongp::Combination::sum},
                                                        {"Product", krongp::Combination::product}};

constexpr Named<krongp::Warning::Kind> kWarningKinds[] = {
    {"jitter", krongp::Warning::Kind::jitter},
    {"accuracy", krongp::Warning::Kind::accuracy},
    {"convergence", krongp::Warning::Kind::convergence}};

template <class Enum, std::size_t N>
Enum value_of(const Named<Enum> (&table)[N], const std::string& word) {
  for (const auto& [name, value] : table) {
    if (word == name) return value;
  }
  throw krongp::InputError("the compiled core knows no '" + word + "'; reinstall krongp");
}

template <class Enum, std::size_t N>
const char* name_of(const Named<Enum> (&table)[N], Enum wanted) {
  for (const auto& [name, value] : table) {
    if (value == wanted) return name;
  }
  throw std::logic_error("an enumerator has no name");
}

}  // namespace bindings

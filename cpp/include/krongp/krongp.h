/* The C interface.
 *
 * xi is the inverse ranges, sigma2 the variance of the process, theta the coefficients of the mean,
 * and alpha a kernel's roughness.
 *
 * Arrays have their last axis fastest. In Fortran, declare the dimensions in reverse: y on
 * factors of n1 and n2 levels is y(n2, n1), and a factor's points are points(columns, levels).
 *
 * Every function that can fail returns a status, and none lets an exception escape. A handle made
 * from another stays valid when that one is freed. A model, result or emulator may be used from
 * several threads at once, and a spec or chain from one at a time. Freeing a null handle does
 * nothing.
 */
#ifndef KRONGP_H
#define KRONGP_H

#include <stddef.h>
#include <stdint.h>

#include "krongp/export.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct krongp_spec krongp_spec;     /* a model's description, built up call by call */
typedef struct krongp_model krongp_model;   /* a description with its data */
typedef struct krongp_result krongp_result; /* a fit or a posterior */
typedef struct krongp_chain krongp_chain;   /* a chain that the host advances */
typedef struct krongp_emulator
    krongp_emulator; /* a simulator's emulator, chosen by cross-validation */

/* Statuses. */
enum { KRONGP_OK, KRONGP_BAD_INPUT, KRONGP_NUMERICAL, KRONGP_NO_MEMORY, KRONGP_INTERNAL };
/* Kernel families, and flags to add together. A field is the kernel of every one of two or three
 * even factors. */
enum {
  KRONGP_POWER_EXPONENTIAL,
  KRONGP_MATERN,
  KRONGP_RATIONAL_QUADRATIC,
  KRONGP_SPHERICAL,
  KRONGP_MATERN_FIELD
};
enum { KRONGP_ISOTROPIC = 1, KRONGP_RATE = 2, KRONGP_SPHERE = 4, KRONGP_ESTIMATE_ALPHA = 8 };
/* Ways to combine two kernels. */
enum { KRONGP_SUM, KRONGP_PRODUCT };
/* What an element of xi is. A factor has its ranges first, then any alphas, then any shares. A
 * field has all its ranges first, and its ratios last. */
enum { KRONGP_RANGE, KRONGP_ROUGHNESS, KRONGP_SHARE, KRONGP_RATIO };
/* Solvers. */
enum { KRONGP_SOLVER_AUTO, KRONGP_SOLVER_DENSE, KRONGP_SOLVER_STRUCTURED };
/* Paths for missing cells. */
enum { KRONGP_MISSING_AUTO, KRONGP_MISSING_EXACT, KRONGP_MISSING_IMPUTE };
/* Means. */
enum { KRONGP_MEAN_ZERO, KRONGP_MEAN_CONSTANT, KRONGP_MEAN_LINEAR };
/* Priors. */
enum {
  KRONGP_REFERENCE,
  KRONGP_INDEPENDENCE_JEFFREYS,
  KRONGP_JEFFREYS_RULE,
  KRONGP_EMPIRICAL_BAYES,
  KRONGP_JOINTLY_ROBUST
};
/* What a fit maximises. */
enum { KRONGP_LIKELIHOOD, KRONGP_POSTERIOR };
/* Samplers. */
enum {
  KRONGP_AUTO,
  KRONGP_GIBBS,
  KRONGP_MARGINAL,
  KRONGP_SURFACE,
  KRONGP_HAMILTONIAN,
  KRONGP_IMPUTATION
};
/* A result's arrays: (chains, draws) for a posterior, and then an axis for xi and theta.
 * ALPHA (each factor's fixed one, or NaN), JITTER, CONVERGED (1 or 0; fits only) and DIVERGENCES
 * (posteriors only) are not per draw. Nor are IMPUTED and COMPLETE_PRIOR, each 1 or 0: whether the
 * missing cells were imputed, and whether the complete grid's prior stood in. */
enum {
  KRONGP_XI,
  KRONGP_SIGMA2,
  KRONGP_THETA,
  KRONGP_NUGGET,
  KRONGP_ALPHA,
  KRONGP_JITTER,
  KRONGP_CONVERGED,
  KRONGP_DIVERGENCES,
  KRONGP_IMPUTED,
  KRONGP_COMPLETE_PRIOR
};

/* The message of this thread's last call that returns a status, and its warnings, one a line.
 * Each is "" if there was none, and is valid until this thread's next such call. */
KRONGP_API const char* krongp_last_error(void);
KRONGP_API const char* krongp_last_warnings(void);

/* Starts with no factors, a constant mean, the reference prior, no nugget and automatic jitter. */
KRONGP_API int krongp_spec_create(krongp_spec** spec);
KRONGP_API void krongp_spec_free(krongp_spec* spec);
/* `points` is (levels, columns). */
KRONGP_API int krongp_spec_add_factor(krongp_spec* spec, const double* points, size_t levels,
                                      size_t columns, int family, double alpha, int flags);
/* Kernels are built on a stack. The first function pushes a family, with a `period` unless that is
 * 0. The second replaces the top two with their sum or product, and the third pops one for a new
 * factor. */
KRONGP_API int krongp_spec_push_kernel(krongp_spec* spec, int family, double alpha, int flags,
                                       double period);
KRONGP_API int krongp_spec_combine_kernels(krongp_spec* spec, int combination);
KRONGP_API int krongp_spec_add_factor_with_kernel(krongp_spec* spec, const double* points,
                                                  size_t levels, size_t columns);
KRONGP_API int krongp_spec_set_solver(krongp_spec* spec, int solver);
/* For the factors so far, which must be those of a field. */
KRONGP_API int krongp_spec_set_scales(krongp_spec* spec, int scales);
KRONGP_API int krongp_spec_set_missing(krongp_spec* spec, int path);
KRONGP_API int krongp_spec_set_mean(krongp_spec* spec, int mean);
/* `powers` is (terms, columns of all factors), and replaces the mean. */
KRONGP_API int krongp_spec_set_monomials(krongp_spec* spec, const int* powers, size_t terms,
                                         size_t columns);
/* `values` has the shape of y with a last axis for the covariates, `size` numbers in all. */
KRONGP_API int krongp_spec_set_covariates(krongp_spec* spec, const double* values, size_t size);
/* One for each cell of the grid. A cell's noise variance is sigma2 * nugget / its weight. */
KRONGP_API int krongp_spec_set_weights(krongp_spec* spec, const double* values, size_t size);
/* Gives y a last axis of outputs, each with its own theta and sigma2. Predictions and sigma2 then
 * gain a last axis for them, and theta one before its last. */
KRONGP_API int krongp_spec_set_outputs(krongp_spec* spec, size_t outputs);
KRONGP_API int krongp_spec_set_prior(krongp_spec* spec, int prior);
/* `nugget` is the ratio of the noise variance to sigma2. With `estimate` nonzero, it must be 0. */
KRONGP_API int krongp_spec_set_nugget(krongp_spec* spec, double nugget, int estimate);
KRONGP_API int krongp_spec_set_jitter(krongp_spec* spec, double jitter);
/* For every call on what is made from this spec; 0, the default, is all available CPUs. */
KRONGP_API int krongp_spec_set_threads(krongp_spec* spec, int threads);

/* `y` has an axis for each factor and NaN in missing cells, and is copied. */
KRONGP_API int krongp_model_create(const krongp_spec* spec, const double* y, size_t size,
                                   krongp_model** model);
KRONGP_API void krongp_model_free(krongp_model* model);
/* Sets `size` to the length of xi, which holds any estimated alphas and shares too, and unless
 * `kinds` is null writes what each element is. */
KRONGP_API int krongp_model_xi_kinds(const krongp_model* model, int* kinds, size_t room,
                                     size_t* size);
/* `parameters` is xi, followed by the nugget if that is estimated. Either output may be null. */
KRONGP_API int krongp_model_log_density(const krongp_model* model, const double* parameters,
                                        size_t size, double* log_prior,
                                        double* log_marginal_likelihood);
/* Writes the `size` derivatives of the log marginal likelihood in those parameters. */
KRONGP_API int krongp_model_gradient(const krongp_model* model, const double* parameters,
                                     size_t size, double* gradient);
KRONGP_API int krongp_model_condition(const krongp_model* model, const double* parameters,
                                      size_t size, krongp_result** result);
KRONGP_API int krongp_model_fit(const krongp_model* model, int objective, int roughness,
                                krongp_result** result);
KRONGP_API int krongp_model_sample(const krongp_model* model, size_t draws, size_t chains,
                                   int method, uint64_t seed, krongp_result** result);

KRONGP_API void krongp_result_free(krongp_result* result);
KRONGP_API int krongp_result_size(const krongp_result* result, int field, size_t* size);
KRONGP_API int krongp_result_get(const krongp_result* result, int field, double* out, size_t size);
/* `points` is (count, columns of all factors) and `out` is (4, count): the means, standard
 * deviations, lower ends and upper ends. `covariates` has a row for each point, or is null if the
 * model has none. */
KRONGP_API int krongp_result_predict_points(const krongp_result* result, const double* points,
                                            size_t count, const double* covariates, double level,
                                            int noise, double* out);
/* The same on a grid of `count` points. `axes` holds each factor's new points in turn, and
 * `levels` how many each has. */
KRONGP_API int krongp_result_predict_grid(const krongp_result* result, const double* axes,
                                          const size_t* levels, size_t count,
                                          const double* covariates, double level, int noise,
                                          double* out);

/* The derivatives of the predictive mean: `out` is (count, any outputs, columns of all factors). */
KRONGP_API int krongp_result_gradient(const krongp_result* result, const double* points,
                                      size_t count, double* out);

KRONGP_API int krongp_chain_create(const krongp_model* model, uint64_t seed, krongp_chain** chain);
KRONGP_API void krongp_chain_free(krongp_chain* chain);
/* Replaces y and keeps the factorisations. The same cells must be missing. */
KRONGP_API int krongp_chain_set_y(krongp_chain* chain, const double* y, size_t size);
KRONGP_API int krongp_chain_step(krongp_chain* chain, size_t steps);
/* The current xi, sigma2, theta or nugget. */
KRONGP_API int krongp_chain_get(const krongp_chain* chain, int field, double* out, size_t size);
/* Sets `needed` to the state's length, and writes the state unless `bytes` is null. */
KRONGP_API int krongp_chain_save(const krongp_chain* chain, void* bytes, size_t room,
                                 size_t* needed);
KRONGP_API int krongp_chain_resume(const krongp_model* model, const void* bytes, size_t size,
                                   krongp_chain** chain);

/* Each of these three makes an emulator whose calls use at most `threads` threads, or with 0 all
 * CPUs. The first two read what Python's Emulator.export or krongp_emulator_save wrote, and are
 * safe on any bytes. In the third, `points` is (runs, inputs) and `y` is (runs, outputs), with NaN
 * throughout a run that failed. */
KRONGP_API int krongp_emulator_load(const void* bytes, size_t size, int threads,
                                    krongp_emulator** emulator);
KRONGP_API int krongp_emulator_load_file(const char* path, int threads, krongp_emulator** emulator);
KRONGP_API int krongp_emulator_build(const double* points, size_t runs, size_t inputs,
                                     const double* y, size_t outputs, uint64_t seed, int threads,
                                     krongp_emulator** emulator);
KRONGP_API void krongp_emulator_free(krongp_emulator* emulator);
/* As krongp_chain_save. */
KRONGP_API int krongp_emulator_save(const krongp_emulator* emulator, void* bytes, size_t room,
                                    size_t* needed);
/* Any of the three may be null. `workspace` is the numbers that the next function works in. */
KRONGP_API int krongp_emulator_sizes(const krongp_emulator* emulator, size_t* inputs,
                                     size_t* outputs, size_t* workspace);
/* The mean of every output at one point. It allocates nothing and starts no thread. Each thread
 * needs a workspace of its own. */
KRONGP_API int krongp_emulator_mean(const krongp_emulator* emulator, const double* point,
                                    double* workspace, double* out);
/* `points` is (count, inputs), and in turn `out` is (4, count, outputs) as for a result, (count,
 * outputs, inputs), and (size, count, outputs). */
KRONGP_API int krongp_emulator_predict(const krongp_emulator* emulator, const double* points,
                                       size_t count, double level, double* out);
KRONGP_API int krongp_emulator_gradient(const krongp_emulator* emulator, const double* points,
                                        size_t count, double* out);
KRONGP_API int krongp_emulator_simulate(const krongp_emulator* emulator, const double* points,
                                        size_t count, size_t size, uint64_t seed, double* out);

#ifdef __cplusplus
}
#endif
#endif

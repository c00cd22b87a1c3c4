/* Emulates a function of two inputs through the C interface. */
#include <krongp/krongp.h>
#include <math.h>
#include <stdio.h>

enum { NA = 12, NB = 9 };

static double simulator(double a, double b) { return sin(3 * a) * cos(b) + a * b; }

int main(void) {
  double a[NA], b[NB], y[NA][NB];
  for (int i = 0; i < NA; ++i) a[i] = i / 11.0;
  for (int j = 0; j < NB; ++j) b[j] = j / 4.0;
  for (int i = 0; i < NA; ++i) {
    for (int j = 0; j < NB; ++j) y[i][j] = simulator(a[i], b[j]);
  }

  krongp_spec* spec = NULL;
  krongp_model* model = NULL;
  krongp_result* posterior = NULL;
  const double point[2] = {0.5, 1.1}, truth = simulator(0.5, 1.1);
  double out[4]; /* mean, sd, lower, upper */
  int failed = krongp_spec_create(&spec) ||
               krongp_spec_add_factor(spec, a, NA, 1, KRONGP_POWER_EXPONENTIAL, 1.9, 0) ||
               krongp_spec_add_factor(spec, b, NB, 1, KRONGP_POWER_EXPONENTIAL, 1.9, 0) ||
               krongp_model_create(spec, &y[0][0], NA * NB, &model) ||
               krongp_model_sample(model, 1000, 4, KRONGP_AUTO, 1, &posterior);
  fputs(krongp_last_warnings(), stderr);
  failed = failed || krongp_result_predict_points(posterior, point, 1, NULL, 0.95, 0, out);
  if (failed) {
    fprintf(stderr, "%s\n", krongp_last_error());
  } else {
    printf("truth %.4f, predicted %.4f in [%.4f, %.4f]\n", truth, out[0], out[2], out[3]);
    failed = !(out[2] < truth && truth < out[3]);
  }
  krongp_result_free(posterior);
  krongp_model_free(model);
  krongp_spec_free(spec);
  return failed;
}

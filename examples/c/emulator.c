/* Loads the emulator that examples/epidemic.py exports, and evaluates it from several threads. */
#include <krongp/krongp.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 4, INPUTS = 4, DAYS = 40 };

struct task {
  const krongp_emulator* emulator;
  double point[INPUTS], peak; /* contact, recovery, caution and seed; and the largest share ill */
};

static void* find_peak(void* given) {
  struct task* task = given;
  size_t room = 0;
  krongp_emulator_sizes(task->emulator, NULL, NULL, &room);
  double* workspace = malloc(room * sizeof(double)); /* once, for any number of means */
  double ill[DAYS];
  if (krongp_emulator_mean(task->emulator, task->point, workspace, ill) == KRONGP_OK) {
    for (int day = 0; day < DAYS; ++day) task->peak = fmax(task->peak, ill[day]);
  }
  free(workspace);
  return NULL;
}

int main(int count, char** arguments) {
  krongp_emulator* emulator = NULL;
  size_t inputs = 0, outputs = 0;
  if (krongp_emulator_load_file(count > 1 ? arguments[1] : "epidemic.kge", 1, &emulator) ||
      krongp_emulator_sizes(emulator, &inputs, &outputs, NULL) || inputs != INPUTS ||
      outputs != DAYS) {
    fprintf(stderr, "no emulator of the epidemic: %s\n", krongp_last_error());
    krongp_emulator_free(emulator);
    return 1;
  }
  pthread_t threads[THREADS];
  struct task tasks[THREADS];
  for (int i = 0; i < THREADS; ++i) {
    tasks[i] = (struct task){emulator, {0.45, 0.12, 2.0 + 2 * i, 1e-3}, 0};
    if (pthread_create(&threads[i], NULL, find_peak, &tasks[i])) return 1;
  }
  int failed = 0;
  for (int i = 0; i < THREADS; ++i) {
    pthread_join(threads[i], NULL);
    printf("caution %.0f: at most %.3f are ill\n", tasks[i].point[2], tasks[i].peak);
    failed |= !(tasks[i].peak > 0 && (i == 0 || tasks[i].peak < tasks[i - 1].peak));
  }
  krongp_emulator_free(emulator);
  return failed;
}

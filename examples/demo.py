"""Samples the posterior for a jet engine's thrust table, and predicts between its levels."""

import time

import krongp as kg

engine = kg.datasets.engine()
model = kg.Model(engine.axes, engine.y)
print(model, end="\n\n")

start = time.perf_counter()
posterior = model.sample(seed=1)
print(f"Sampled in {time.perf_counter() - start:.3f} s with the {kg.build_info()['simd']} core.")
print(posterior.summary(), end="\n\n")

print(posterior.predict({"mach": [0.78], "altitude_km": [10.5], "throttle": [0.5, 0.7]}))

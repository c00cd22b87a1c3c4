import os

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")

quick = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("quick", quick, max_examples=150)
settings.register_profile("thorough", quick, max_examples=3000)
settings.load_profile("quick")

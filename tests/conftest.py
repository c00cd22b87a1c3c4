import os

from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "agg")

quick = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
# Shrinking a failure takes minutes, so only the thorough profile does.
settings.register_profile("quick", quick, max_examples=150, phases=[Phase.explicit, Phase.generate])
settings.register_profile("thorough", quick, max_examples=3000)
settings.load_profile("quick")

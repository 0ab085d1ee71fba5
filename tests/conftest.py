import os

from hypothesis import HealthCheck, Phase, settings

from orchestration.environment import PRIVATE

# No test may reach a server that the developer has configured, or report to anyone.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "RAY_", "AWS_"))]:
    del os.environ[name]
os.environ.update(PRIVATE, AWS_EC2_METADATA_DISABLED="true", OPENBLAS_NUM_THREADS="1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a study that fails takes many minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

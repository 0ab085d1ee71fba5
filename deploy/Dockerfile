# From the top of the checkout:  docker build -f deploy/Dockerfile -t bayes-mse .
FROM python:3.12-slim

# KubeRay's health checks use wget, and its autoscaler needs ray[default].
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY operating_models operating_models
COPY assessment assessment
COPY mse mse
COPY orchestration orchestration
RUN pip install --no-cache-dir --constraint requirements.lock . "ray[default]"
COPY deploy/ray-node.sh /usr/local/bin/ray-node.sh

RUN useradd --create-home --uid 1000 mse
USER 1000
WORKDIR /home/mse
# Without this file, a Ray head asks the cloud metadata addresses where it is.
RUN echo '{}' > ray_bootstrap_config.yaml

ENV DO_NOT_TRACK=1 \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled: \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_UI_STATIC_DIRECTORY=/home/mse/prefect-ui
CMD ["mse", "--help"]

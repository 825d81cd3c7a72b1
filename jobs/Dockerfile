# From the repository's root: docker build -f jobs/Dockerfile -t YOUR-REGISTRY/riaft-dist .
FROM rayproject/ray:2.61.0-py311-cpu

RUN sudo apt-get update -q && sudo apt-get install -qy libgomp1 && sudo rm -r /var/lib/apt/lists

# The package alone, and no data.
COPY --chown=ray pyproject.toml README.md LICENSE /home/ray/riaft-dist/
COPY --chown=ray riaft_dist /home/ray/riaft-dist/riaft_dist
RUN pip install --no-cache-dir /home/ray/riaft-dist "ray==2.61.0"

# With this file, Ray asks no metadata address which cloud it is in.
RUN echo "{}" > /home/ray/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL="" MLFLOW_DISABLE_TELEMETRY=true

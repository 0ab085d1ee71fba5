# A service on one machine. See docs/operations.md. No secret has a default.
name: bayes-mse

x-node: &node
  image: bayes-mse
  pull_policy: never
  init: true
  restart: unless-stopped
  shm_size: 1gb

x-cluster: &cluster
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it in deploy/.env}
  AWS_ACCESS_KEY_ID: mse
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?set it in deploy/.env}
  AWS_ENDPOINT_URL: http://s3:9000

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck: {test: [CMD, pg_isready, -U, prefect], interval: 5s, retries: 20}

  prefect:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}  # here alone, or the builds race for the tag
    pull_policy: build
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: mse:${PREFECT_PASSWORD:?set it in deploy/.env}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
    ports: ["127.0.0.1:4200:4200"]
    depends_on: {postgres: {condition: service_healthy}}
    healthcheck: {test: [CMD, wget, -qO-, "http://127.0.0.1:4200/api/health"], interval: 5s, retries: 60}

  s3:
    image: chrislusf/seaweedfs:4.18
    init: true
    restart: unless-stopped
    working_dir: /data
    # Only S3 asks for a password, so the rest of SeaweedFS stays on the container's loopback.
    # The key is not an administrator's, for whom a misspelt bucket would be created.
    entrypoint:
      - sh
      - -c
      - |
        cat >keys.json <<END
        {"identities": [{
          "name": "mse",
          "credentials": [{"accessKey": "mse", "secretKey": "$$S3_PASSWORD"}],
          "actions": ["Read:results", "Write:results", "List:results"]
        }]}
        END
        until echo s3.bucket.list | weed shell | grep -qw results; do
          echo s3.bucket.create -name results | weed shell; sleep 1
        done &
        exec weed server -dir=. -ip=127.0.0.1 -master.telemetry=false \
          -master.volumeSizeLimitMB=1024 -volume.max=0 \
          -s3 -s3.config=keys.json -s3.ip.bind=0.0.0.0 -s3.port=9000 -s3.port.iceberg=0 -s3.iam=false
    environment:
      S3_PASSWORD: ${S3_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:9000:9000"]
    healthcheck: {test: [CMD, wget, -qO-, "http://127.0.0.1:8888/buckets/results/"], interval: 5s, retries: 60}
    volumes: [s3:/data]

  head:
    <<: *node
    command:
      - ray-node.sh
      - head
      - sh
      - -c
      - exec mse schedule "/studies/$$STUDY" --out s3://results --address "$$RAY_HEAD" --cron "$$CRON" --timezone "$$TIMEZONE"
    environment:
      <<: *cluster
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: mse:${PREFECT_PASSWORD:?set it in deploy/.env}
      STUDY: ${STUDY:-study.toml}
      CRON: ${CRON:-0 2 * * 1}
      TIMEZONE: ${TIMEZONE:-UTC}
    volumes:
      - {type: bind, source: "${STUDIES:?set it to the folder of studies}", target: /studies, read_only: true}
    depends_on: {prefect: {condition: service_healthy}, s3: {condition: service_healthy}}

  worker:
    <<: *node
    command: [ray-node.sh, worker]
    environment:
      <<: *cluster
      RAY_HEAD: head:6379
      NODE_CPUS: ${WORKER_CPUS:-2}
    deploy: {replicas: 2}
    depends_on: [head]

volumes:
  postgres:
  s3:

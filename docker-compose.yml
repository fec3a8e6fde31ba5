# Compose reads the key from .env. Make one, which this also shows, and start:
#   echo "SLABSERVE_API_KEYS=$(openssl rand -hex 24)" | tee -a .env
#   docker compose up --build --scale worker=2

x-slabserve: &slabserve
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  volumes:
    - datasets:/datasets
  depends_on:
    redis:
      condition: service_healthy

x-stores: &stores
  SLABSERVE_REDIS_URL: redis://redis:6379
  SLABSERVE_DATASETS_URL: /datasets

services:
  api:
    <<: *slabserve
    command: [serve, --workers, "0"]
    environment:
      <<: *stores
      SLABSERVE_API_KEYS: ${SLABSERVE_API_KEYS:?set SLABSERVE_API_KEYS to a long secret, in .env}
      SLABSERVE_PREDICT_KEYS: ${SLABSERVE_PREDICT_KEYS:-}
      # The service sets Redis's maxmemory, so that it is never below what is already stored.
      SLABSERVE_REDIS_MEMORY_BYTES: ${SLABSERVE_REDIS_MEMORY_BYTES:-auto}
    ports:
      - "8000:8000"

  worker:
    <<: *slabserve
    command: [worker, --workers, "1"]
    environment: *stores
    healthcheck:
      disable: true  # it has no port, and its launcher restarts what dies

  redis:
    image: redis:7.2
    command:
      [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  datasets:
  redis:

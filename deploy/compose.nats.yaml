# A daemon, a broker and any number of workers. From the repository's root:
#   export NATS_TOKEN=t$(openssl rand -hex 16)
#   docker compose -f deploy/compose.nats.yaml up -d --build --scale worker=8
#   docker compose -f deploy/compose.nats.yaml exec daemon cat /data/token
name: assimd

x-assimd: &assimd
  build: ..
  restart: unless-stopped
  depends_on: [nats]

services:
  nats:
    # No volume: the daemon's database is the record.
    image: docker.io/library/nats:2.9
    command: [--jetstream, --auth, "${NATS_TOKEN:?set NATS_TOKEN}"]
    restart: unless-stopped

  daemon:
    <<: *assimd
    command: [serve]
    environment:
      ASSIMD_NATS: nats://${NATS_TOKEN}@nats:4222
      ASSIMD_WORKERS: "0"
      ASSIMD_MEMORY: 2G # the largest job that is accepted, so that of the largest worker
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["data:/data"]

  worker:
    <<: *assimd
    command: [worker]
    environment:
      ASSIMD_NATS: nats://${NATS_TOKEN}@nats:4222
      ASSIMD_SLOTS: "2"
      ASSIMD_THREADS: "2"
      ASSIMD_MEMORY: 2G
    healthcheck:
      disable: true # the image's check is for the daemon
    deploy:
      replicas: 4
      resources:
        limits: {cpus: "2", memory: 3G}

volumes:
  data:

# docker compose -f deploy/compose.yaml up -d
# export ASSIMD_TOKEN=$(docker compose -f deploy/compose.yaml exec -T assimd cat /data/token)
name: assimd
services:
  assimd:
    build: ..
    image: assimd
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - data:/data
    restart: unless-stopped
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
volumes:
  data:

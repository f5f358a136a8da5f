FROM docker.io/library/debian:bookworm-slim AS build
WORKDIR /source
COPY scripts/packages scripts/packages.txt scripts/
RUN scripts/packages build
COPY . .
RUN make -j"$(nproc)" build/assimd && strip build/assimd \
 && scripts/optional_packages >build/optional_packages

FROM docker.io/library/debian:bookworm-slim
COPY --from=build /source/build/optional_packages /tmp/
# OpenBLAS is named, or liblapacke would bring the slow reference LAPACK.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates curl libcjson1 libcurl4 \
      libfftw3-double3 liblapacke libmicrohttpd12 libopenblas0-pthread libsqlite3-0 libuv1 \
      zlib1g $(cat /tmp/optional_packages) \
 && rm -rf /var/lib/apt/lists/* /tmp/optional_packages \
 && useradd --uid 10001 --home-dir /data --no-create-home assimd \
 && install -d -o assimd -g assimd -m 700 /data
COPY --from=build /source/build/assimd /usr/local/bin/assimd
# Fails the build if a linked library is missing from the list above.
RUN assimd --version
USER 10001
ENV ASSIMD_LISTEN=0.0.0.0:8080 ASSIMD_DATA=/data
VOLUME /data
EXPOSE 8080
# A certificate names the public host, so it cannot be verified on loopback.
HEALTHCHECK --interval=30s --timeout=5s \
  CMD curl -fsS --insecure --noproxy '*' \
    "http${ASSIMD_TLS_KEY:+s}://127.0.0.1:${ASSIMD_LISTEN##*:}/healthz" || exit 1
ENTRYPOINT ["assimd"]
CMD ["serve"]

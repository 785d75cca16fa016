# From the root of the repository: docker build -f deploy/Dockerfile -t mcptt .

# Any image with Rust 1.95, a C compiler and a static C library.
ARG BUILD_IMAGE=rust:1.95-bookworm
# The binary needs nothing of it.
ARG BASE_IMAGE=scratch

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
# Naming the target keeps the flags from build scripts and macros, which cannot be static.
RUN target=$(rustc --print host-tuple) \
    && RUSTFLAGS="-C target-feature=+crt-static -C link-arg=-Wl,-z,pack-relative-relocs" \
        cargo build --release --locked --target "$target" --package mcptt \
    && install -D "target/$target/release/mcptt" /out/bin/mcptt \
    && install -d -m 0700 /out/lib/mcptt \
    && rm -r target

FROM ${BASE_IMAGE}
COPY --from=build /out/bin /usr/local/bin
COPY --from=build --chown=65532:65532 /out/lib /var/lib
USER 65532:65532
ENV MCPTT_DATA_DIR=/var/lib/mcptt MCPTT_ADMIN__LISTEN=0.0.0.0:8080
VOLUME /var/lib/mcptt
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=4s --start-period=10s CMD ["/usr/local/bin/mcptt", "health"]
ENTRYPOINT ["/usr/local/bin/mcptt"]
CMD ["serve"]

# Give each build --platform linux/amd64, the only one that Cloud Run has.
#   --target files      then: COPY --from=runsd /opt/runsd /opt/runsd
#   --target compiled   then, into an image with glibc: COPY --from=runsd /runsd /runsd
#   no target           a distroless image that runs `runsd serve`

ARG BUILD_IMAGE=node:22-bookworm-slim
ARG SIDECAR_IMAGE=gcr.io/distroless/static-debian12:nonroot

FROM --platform=linux/amd64 ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN npx -y "deno@$(cat .dvmrc)" task package \
 && mkdir /out \
 && tar -xzf dist/runsd-*-linux-x64.tar.gz -C /out

FROM --platform=linux/amd64 ${BUILD_IMAGE} AS compile
WORKDIR /src
COPY . .
# The file is accepted only if the demo's calls work through it.
RUN deno="npx -y deno@$(cat .dvmrc)" \
 && $deno task compile \
 && mv dist/runsd-x86_64-unknown-linux-gnu /runsd \
 && RUNSD_UNDER_TEST=/runsd $deno run -A examples/demo.ts

FROM scratch AS compiled
COPY --from=compile /runsd /runsd

FROM scratch AS files
COPY --from=build /out/opt/runsd /opt/runsd

FROM --platform=linux/amd64 ${SIDECAR_IMAGE} AS sidecar
COPY --from=files /opt/runsd /opt/runsd
ENV RUNSD_INTERCEPT=proxy-env RUNSD_PROXY_PORT=15001 RUNSD_ADMIN_ADDRESS=:15002
ENTRYPOINT ["/opt/runsd/runsd"]
CMD ["serve"]

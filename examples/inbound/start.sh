#!/bin/sh
# One port for gRPC, gRPC-Web, JSON, Pub/Sub, files and HTTP. On Cloud Run, drop --emulate, and give
# the push subscription's account and audience.
here=$(dirname "$0")
: "${DESCRIPTORS:=notes.binpb}" "${RUNSD:=runsd}" "${DENO:=npx -y deno@2.9.6}"
exec "$RUNSD" --emulate \
  --route grpc=9001 --grpc-web --cors-origin http://localhost:5173 \
  --descriptors "$DESCRIPTORS" --transcode \
  --route "/ui=dir:$here/web,strip,spa" \
  --route /push=9001,strip,pubsub,allow=pusher@emulated.iam.gserviceaccount.com,audience=http://localhost:8080 \
  -- $DENO run -A "$here/server.ts" "$DESCRIPTORS"

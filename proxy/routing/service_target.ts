import { formatServiceName } from "../../dns/service_name.ts";
import { isGrpc } from "../message/flow.ts";
import { endpointOf } from "../pool/endpoint.ts";
import type { LocatedService, Target } from "./route.ts";

/** A service, called with an identity token for its audience. */
export function serviceTarget(service: LocatedService): Target {
  const { url, name, h2c, audience } = service;
  const isTls = url.protocol === "https:";
  const http1 = endpointOf(url, "http1");
  const http2 = endpointOf(url, isTls ? "any" : "h2c");
  return {
    label: formatServiceName({ ...name, region: undefined }),
    authority: url.host,
    needs: { kind: "identity", audience },
    url,
    service,
    endpointFor: (request) =>
      request.upgrade === undefined && (isTls || h2c || isGrpc(request.fields)) ? http2 : http1,
  };
}

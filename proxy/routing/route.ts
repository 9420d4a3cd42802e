import type { ServiceName } from "../../dns/service_name.ts";
import type { RequestHead } from "../message/flow.ts";
import type { Endpoint } from "../pool/endpoint.ts";
import type { ServiceAddress } from "./service_url.ts";

/** What a target must be shown. */
export type Authorization =
  | { kind: "identity"; audience: string }
  | { kind: "access" }
  | { kind: "none" };

/** A Cloud Run service, or a stand-in for one. */
export interface LocatedService extends ServiceAddress {
  name: ServiceName;
  isMapped: boolean;
}

/** One place that can take a call. Its endpoint and its credentials come from one address. */
export interface Target {
  /** Names it in logs. */
  label: string;
  /** What it is told its host is, if not what the client said. */
  authority?: string;
  needs: Authorization;
  endpointFor(request: Pick<RequestHead, "fields" | "upgrade">): Endpoint;
  /** Set if the app knows it by another name, so that fields which hold its URL are translated. */
  url?: URL;
  /** Set for a Cloud Run service, to explain its refusals. */
  service?: LocatedService;
  /** Set if the endpoint is the user's own proxy. */
  viaProxy?: { authorization?: string };
}

/** Where a name leads. */
export interface Route {
  /** Every target that it may choose. */
  targets: readonly Target[];
  /** The targets that one call may try, in order. */
  choose(): readonly Target[];
}

/** A route that has no choice to make. */
export function routeTo(target: Target): Route {
  const targets = [target];
  return { targets, choose: () => targets };
}

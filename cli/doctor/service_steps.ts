import type { Token } from "../../auth/token_cache.ts";
import { startCall } from "../../proxy/calls/call.ts";
import { tokenFor } from "../../proxy/calls/credentials.ts";
import { adviceFor, isFrontEndRefusal } from "../../proxy/calls/front_end_advice.ts";
import { hungUp } from "../../proxy/message/call_error.ts";
import { DISCARD, getField, type ReplyHead, type RequestHead } from "../../proxy/message/flow.ts";
import { dial } from "../../proxy/pool/dial.ts";
import { routeTo, type Target } from "../../proxy/routing/route.ts";
import { withDeadline } from "../../telemetry/deadline.ts";
import { Logger } from "../../telemetry/logger.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { describeTarget, splitName } from "../call_path/resolve_name.ts";
import { type Finding, ok, type Step } from "./check.ts";

const CALL_TIMEOUT_MS = 30_000;
const TOKEN_REMEDY = "On Cloud Run, check the service's account. Elsewhere, run " +
  "`gcloud auth application-default login`, or set GOOGLE_APPLICATION_CREDENTIALS.";

/** With no name to check: whether a token can be had at all. */
export function anyTokenStep(callPath: CallPath): Step {
  const run = async (): Promise<Finding> =>
    await describeToken(
      callPath,
      await (await callPath.tokens()).get("https://runsd-doctor.invalid"),
    );
  return { step: "token", remedy: TOKEN_REMEDY, run };
}

/** The step that finds a name's targets, and hands them to `onTargets`. */
export function nameStep(
  callPath: CallPath,
  name: string,
  onTargets: (targets: readonly Target[]) => void,
): Step {
  return {
    step: "name",
    remedy: "Use [TAG---]SERVICE[.REGION], or map the name with --service.",
    async run(): Promise<Finding> {
      const { targets, choice } = await callPath.router.route(splitName(name).host);
      const places = targets.map(describeTarget).map(({ url }) => url).join(", ");
      onTargets(targets);
      return ok(choice ? `${choice.description}: ${places}` : places);
    },
  };
}

/** The steps of a call to one target; without one, they can only be skipped. */
export function targetSteps(callPath: CallPath, name: string, found: Target | undefined): Step[] {
  const { host, path } = splitName(name);
  const target = found!;
  let token: Token | undefined;
  return [{
    step: "token",
    remedy: TOKEN_REMEDY,
    async run(): Promise<Finding> {
      token = await tokenFor(target.needs, await callPath.tokens());
      return token ? await describeToken(callPath, token) : ok("none is sent");
    },
  }, {
    step: "tls",
    remedy:
      "Check that the service is up, and that egress and firewall rules let traffic reach it.",
    async run(): Promise<Finding> {
      const endpoint = target.endpointFor({ fields: [] });
      const { socket, isHttp2 } = await dial(endpoint, callPath.dialOptions);
      socket.close();
      const security = endpoint.tls ? "certificate verified" : "connected without TLS";
      return ok(`${security}, ${isHttp2 ? "HTTP/2" : "HTTP/1.1"}`);
    },
  }, {
    step: "call",
    remedy: "Look at the service's logs.",
    run: async () =>
      await judge(callPath, await get(callPath, target, host, path), path, target, token),
  }];
}

async function describeToken(callPath: CallPath, token: Token): Promise<Finding> {
  const { email } = await callPath.identify(token);
  return ok(`from ${(await callPath.tokens()).source.description}${email ? `, for ${email}` : ""}`);
}

/** The head of the reply to a real GET. */
async function get(
  callPath: CallPath,
  target: Target,
  host: string,
  path: string,
): Promise<ReplyHead> {
  const { promise, resolve } = Promise.withResolvers<ReplyHead>();
  const { pathname, search } = new URL(`http://service${path}`);
  const request: RequestHead = {
    protocol: "HTTP/1.1",
    method: "GET",
    target: pathname + search,
    authority: host,
    fields: ["user-agent", "runsd-doctor"],
    hasBody: false,
  };
  // The finding says it all, so the call's own warning would only repeat it.
  const log = new Logger({ format: "text", verbosity: 0, write(): void {} });
  const call = startCall(
    { ...await callPath.callContext(), tokens: await callPath.tokens(), log },
    request,
    routeTo(target),
    {
      ...DISCARD,
      head: (reply) => reply.status >= 200 && resolve(reply),
    },
  );
  const timeout = new Error(`no reply within ${CALL_TIMEOUT_MS / 1000} s`);
  try {
    return await withDeadline(promise, CALL_TIMEOUT_MS, () => timeout);
  } finally {
    call.abort(hungUp());
  }
}

async function judge(
  callPath: CallPath,
  reply: ReplyHead,
  path: string,
  target: Target,
  token: Token | undefined,
): Promise<Finding> {
  const { status, fields } = reply;
  const ownError = /^runsd;.*details="(.*)"$/.exec(getField(fields, "proxy-status") ?? "");
  if (ownError) throw new Error(ownError[1]);
  const detail = `GET ${path.replace(/\?.*/s, "")} answered ${status}`;
  if (target.needs.kind === "access" && (status === 401 || status === 403)) {
    return {
      status: "fail",
      detail,
      remedy: "Check the account's roles, --scopes and --quota-project.",
    };
  }
  if (target.service && token && isFrontEndRefusal(reply)) {
    if (status === 404 && /^[^?]*z(\?|$)/.test(path)) {
      const remedy =
        "Cloud Run keeps some paths that end in z, such as /healthz, for itself. Check another path.";
      return { status: "fail", detail, remedy };
    }
    const advice = adviceFor(status, target.service, await callPath.identify(token));
    const caveat = status === 404 ? "If the service has no page here, check NAME/PATH. " : "";
    return { status: "fail", detail, remedy: caveat + advice };
  }
  if (status === 429) {
    return { status: "fail", detail, remedy: "No instance was free: raise its maximum." };
  }
  if (status >= 500) throw new Error(detail);
  if (status < 400) return ok(detail);
  return { status: "warn", detail, remedy: "The service itself said so, so the call got through." };
}

import type { Metrics } from "../../telemetry/metrics.ts";

export type Phase = "starting" | "ready" | "stopping";

/** Answers a probe or a scrape. It is handed no token, pool or route, so it can reveal none. */
export function answerAdmin(request: Request, phase: Phase, metrics: Metrics): Response {
  const probe = (isUp: boolean): Response =>
    new Response(`${phase}\n`, { status: isUp ? 200 : 503 });
  if (request.method !== "GET" && request.method !== "HEAD") {
    return new Response("Use GET.\n", { status: 405, headers: { allow: "GET, HEAD" } });
  }
  switch (URL.parse(request.url)?.pathname) {
    case "/startup":
      return probe(phase !== "starting");
    case "/readiness":
      return probe(phase === "ready");
    case "/liveness":
      return probe(true);
    case "/metrics":
      return new Response(metrics.render(), {
        headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" },
      });
    default:
      return new Response("Try /startup, /readiness, /liveness or /metrics.\n", { status: 404 });
  }
}

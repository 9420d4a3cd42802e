import assert from "node:assert/strict";
import { anywhereTest, cloud, ON_CLOUD_RUN } from "../support/cloud.ts";
import { describe, startInbound, visit } from "../support/inbound.ts";
import { output, ROOT, until } from "../support/process.ts";

const GUARD = "allow=other@example.com,allow=Pusher@example.com,audience=https://shop";
const sign = (changes) =>
  cloud("sign", { audience: "https://shop", email: "pusher@example.com", ...changes });
const bearing = async (changes) => [`Authorization: Bearer ${await sign(changes)}`];

anywhereTest(
  "a guard admits only a verified token of an allowed caller, and names it",
  async () => {
    await using _ = await startInbound([`--route=/admin=app,${GUARD}`]);
    const token = await sign();
    const [header, claims] = token.split(".");
    for (
      const [fields, status] of [
        [[], 401],
        [["X-Runsd-Caller: pusher@example.com"], 401],
        [
          [`X-Serverless-Authorization: Bearer ${header}.${claims}.SIGNATURE_REMOVED_BY_GOOGLE`],
          401,
        ],
        [[`Authorization: Bearer ${btoa('{"alg":"none"}').replace(/=/g, "")}.${claims}.`], 401],
        [await bearing({ audience: "https://other" }), 401],
        [await bearing({ life: -5 }), 401],
        [await bearing({ claims: { iss: "https://evil.example" } }), 401],
        [await bearing({ email: "stranger@example.com" }), 403],
        [await bearing({ claims: { email_verified: false } }), 403],
        [["Authorization: Basic mine", `X-Serverless-Authorization: Bearer ${token}`], 200],
      ]
    ) {
      assert.equal(
        (await visit("POST /admin/x", fields, "body")).status,
        status,
        fields.join().slice(0, 60),
      );
    }

    const forged = [
      "X-Runsd-Caller: forged",
      "X_Runsd_Caller: forged",
      "Connection: x-runsd-caller",
    ];
    const callers = ({ seen }) => seen.filter((line) => /caller/.test(line));
    const admitted = await visit("POST /admin/x", [...forged, ...await bearing()], "body");
    assert.deepEqual([callers(admitted), admitted.json.text], [
      ["x-runsd-caller: pusher@example.com"],
      "body",
    ]);
    assert.deepEqual(callers(await visit("GET /open", forged.slice(0, 2))), []);
    assert.equal((await cloud("log")).google.length, 1);
  },
);

anywhereTest("keys rotate, and unknown ones cause no storm of fetches", async () => {
  await using _ = await startInbound([`--route=/=app,${GUARD}`]);
  const old = await bearing();
  assert.equal((await visit("GET /", old)).status, 200);
  await cloud("rotateKey");
  const fresh = await bearing();
  await until(async () => (await visit("GET /", fresh)).status === 200);
  assert.equal((await visit("GET /", old)).status, 401);
  assert.equal((await cloud("log")).google.length, 2);
});

anywhereTest("without the keys, nobody gets in", async () => {
  await using _ = await startInbound([
    `--route=/=app,${GUARD}`,
    "--jwks-url=http://localhost:9/keys",
  ]);
  const { status, text } = await visit("GET /", await bearing());
  assert.deepEqual([status, text], [503, "Service Unavailable\n"]);
});

anywhereTest("a guard covers every spelling of its path", async () => {
  await using app = await startInbound([
    `--route=/admin=app,${GUARD}`,
    "--route=/admin/public=app",
    "--route=/v2=app,strip",
  ]);
  for (
    const path of [
      "/admin",
      "/admin/",
      "/admin?x",
      "/ADMIN/x",
      "//admin",
      "/./admin",
      "/x/../admin",
      "/x/%2e%2E/admin",
      "/%61dmin",
      "/%2561dmin",
      "/admin;a=b/x",
      "/;a/admin",
      "/;a%2Fb/admin",
      "/x/..;/admin",
      "/admin%2Fx",
      "/%2Fadmin",
      "/x\\..\\admin",
      "/admin\\x",
      "/admin.",
      "/admin%20",
      "/admin%00",
      "/admin#x",
      "/admin:purge",
      "/%EF%BD%81dmin",
      "/adm%C4%B1n",
      "/%u0061dmin",
      "/admin/../admin",
      "/admin/public/../x",
      "/admin/public/%2e%2e/x",
      "/admin/publi%63",
      "/v2/admin",
      "/v2//Admin/x",
      "http://other/admin",
    ]
  ) assert.equal((await visit(`GET ${path}`)).status, 401, path);
  assert.equal((await visit("GET /", ["X-Original-URL: /admin"])).status, 401);
  assert.doesNotMatch(app.stdout, /GET/);
  for (
    const path of [
      "/administrator",
      "/x/admin",
      "/x?/../admin",
      "/admin/public/x",
      "/v2/x",
      "/a%2Fb",
    ]
  ) {
    assert.equal((await visit(`GET ${path}`)).status, 200, path);
  }
});

anywhereTest("a guard covers every translation that leads to it", ["protoc", "peers"], async () => {
  const DESCRIPTORS = await describe();
  const method = "/test.Library/Create";
  const envelope = JSON.stringify({ message: { data: btoa("{}") } });
  for (const guarded of [["grpc=9001", "/test.Echo=9001"], ["/test.Library=9001", "grpc=9001"]]) {
    await using _ = await startInbound([
      ...[
        `--route=${guarded[0]},${GUARD}`,
        `--route=${guarded[1]}`,
        "--route=/push=app,strip,pubsub",
        "--route=/side=9001,strip",
      ],
      ...["--grpc-web", "--transcode", `--descriptors=${DESCRIPTORS}`],
    ], { ...ON_CLOUD_RUN, DESCRIPTORS });
    for (
      const [path, type, body] of [
        [method, "application/grpc-web", "\0\0\0\0\0"],
        [`/side${method}`, "application/grpc-web-text", "AAAAAAA="],
        ["/v1/books", "application/json", "{}"],
        ["/side/v1/books", "application/json", "{}"],
        ["/push/v1/books", "application/json", envelope],
      ]
    ) {
      const outcome = async (fields) => {
        const reply = await visit(`POST ${path}`, [`Content-Type: ${type}`, ...fields], body);
        return `${reply.status} ${reply.field("grpc-status")}`;
      };
      assert.equal(await outcome([]), type.includes("grpc") ? "200 16" : "401 undefined", path);
      assert.equal(await outcome(await bearing()), "200 undefined", path);
    }
    const { json } = await visit("POST /test.Library/Inspect", [
      ...await bearing(),
      "Grpc-Metadata-X-Runsd-Caller: forged",
    ], "{}");
    assert.deepEqual(json.labels, { "x-runsd-caller": "pusher@example.com" });
    assert.match(
      await output(["node", `${ROOT}tests/clients/grpc_client.mjs`, "127.0.0.1:8080", "Unary"]),
      /^0 /,
    );
  }
});

anywhereTest("a stripped guard beside an open way to its target draws a warning", async () => {
  await using app = await startInbound([`--route=/push=app,strip,${GUARD}`]);
  await app.waitFor("the guard of /push does not cover /");
});

anywhereTest("an upgrade to HTTP/2 never becomes a tunnel past the guards", async () => {
  await using _ = await startInbound([`--route=/admin=app,${GUARD}`]);
  for (const upgrade of ["h2c", "other, H2C", "HTTP/2.0"]) {
    const { seen } = await visit(
      "POST /echo",
      ["Connection: Upgrade", `Upgrade: ${upgrade}`],
      "body",
    );
    assert.deepEqual(seen.filter((line) => /upgrade/i.test(line)), []);
  }
});

import { requireNamespaces } from "./namespace.ts";
import { launch } from "./process.ts";
import { untilListening } from "./socket.ts";

/** Starts nginx with an `http` block's content, and waits for `port`. */
export async function startNginx(http, port, host) {
  const home = Deno.makeTempDirSync({ dir: requireNamespaces() });
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) =>
    `${name}_temp_path ${home};`
  );
  Deno.writeTextFileSync(
    `${home}/nginx.conf`,
    `daemon off; master_process off; user root; pid ${home}/pid; events {}
    http { access_log off; ${temporary.join(" ")} ${http} }`,
  );
  const nginx = launch(["nginx", "-e", "stderr", "-c", `${home}/nginx.conf`]);
  await untilListening(port, host).catch((error) => Promise.reject(nginx.stderr || error));
  return nginx;
}

import { dirname } from "node:path";
import { fail, put, ROOT } from "./project.ts";

/** Writes the licence of everything in the package. A missing one stops the build. */
export function writeLicences(directory: string, packages: string[], glibcVersion: string): void {
  const copy = (name: string, paths: string[], remedy: string): void => {
    for (const path of paths) {
      try {
        return put(`${directory}/${name}.txt`, Deno.readFileSync(path));
      } catch (error) {
        if (!(error instanceof Deno.errors.NotFound)) throw error;
      }
    }
    fail(`cannot find the licence of ${name}; ${remedy}`);
  };
  put(directory);
  copy("runsd", [`${ROOT}LICENSE`], "restore LICENSE");
  for (const path of packages) {
    const files = ["LICENSE", "LICENSE.md"].map((file) => `${ROOT}${path}/${file}`);
    // That package ships no file. Its licence is ours, and its sources carry a notice from Google.
    if (path.endsWith("@bufbuild/protobuf")) writeProtobufLicence(directory, path);
    else copy(path.split("/").at(-1)!, files, "run `deno install`");
  }
  const runtime = dirname(Deno.execPath());
  copy("deno", [`${runtime}/LICENSE`, `${runtime}/../../deno/LICENSE`], "run this task with npx");
  for (
    const [name, path] of [
      ["glibc", "doc/libc6/copyright"],
      ["libgcc", "doc/libgcc-s1/copyright"],
      ["LGPL-2.1", "common-licenses/LGPL-2.1"],
      ["GPL-3", "common-licenses/GPL-3"],
    ]
  ) copy(name, [`/usr/share/${path}`], "package on Debian or Ubuntu");

  const system = /^PRETTY_NAME="(.*)"/m.exec(Deno.readTextFileSync("/etc/os-release"))?.[1];
  put(
    `${directory}/README.txt`,
    `lib/deno is Deno ${Deno.version.deno}, unmodified. Its source, and the licences of V8 and the
Rust crates in it, are at https://github.com/denoland/deno/tree/v${Deno.version.deno}.

The shared libraries in lib/ are glibc ${glibcVersion} and libgcc_s, unmodified, from ${system},
which publishes their source. You may replace them.

lib/runsd.code holds runsd and the npm packages whose licences are in this directory.
`,
  );
}

function writeProtobufLicence(directory: string, path: string): void {
  const notices = ["index.js", "wire/varint.js"].map((file) =>
    /^(\/\/.*\n)+/.exec(Deno.readTextFileSync(`${ROOT}${path}/dist/esm/${file}`))?.[0] ??
      fail(`cannot find the notice in @bufbuild/protobuf's ${file}`)
  );
  put(
    `${directory}/protobuf.txt`,
    [...notices, Deno.readTextFileSync(`${ROOT}LICENSE`)].join("\n"),
  );
}

import { isShortage } from "../../wire/accept.ts";

/** A regular file inside the directory. */
export interface FoundFile {
  /** The name that was asked for, which decides the type. */
  name: string;
  realPath: string;
  info: Deno.FileInfo;
}

/** The file that a URL's path names; "directory" if it lacks only a final slash. */
export async function findFile(
  root: string,
  path: string,
): Promise<FoundFile | "directory" | "hidden" | undefined> {
  let name: string;
  try {
    name = decodeURIComponent(
      path.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`),
    );
  } catch {
    return "hidden";
  }
  if (!name.startsWith("/") || /\/\.|[\\\p{Cc}]/u.test(name) || /%2f/i.test(path)) return "hidden";
  const isIndex = name.endsWith("/");
  if (isIndex) name += "index.html";
  try {
    // The root is resolved each time, since it may be a link that a deployment moves.
    const [realRoot, realPath] = await Promise.all([
      Deno.realPath(root),
      Deno.realPath(root + name),
    ]);
    // A link may lead elsewhere in the directory, but not out of it or to a dot file.
    const inside = realPath.startsWith(realRoot) ? realPath.slice(realRoot.length) : "out";
    if (!/^([/\\]|$)/.test(inside) || /[/\\]\./.test(inside)) return "hidden";
    const info = await Deno.stat(realPath);
    if (info.isFile) return { name, realPath, info };
    return info.isDirectory && !isIndex && await findFile(root, `${path}/`)
      ? "directory"
      : undefined;
  } catch (error) {
    if (isShortage(error)) throw error;
    return undefined;
  }
}

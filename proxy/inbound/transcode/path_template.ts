// The path templates of google/api/http.proto.

import { publicError } from "../../message/call_error.ts";

/** A parsed template, such as `/v1/{name=shelves/*}/books:list`. */
export class PathTemplate {
  /** The fields that it binds. */
  readonly fields: string[] = [];
  /** Where several templates match, the one that sorts first is meant. */
  readonly rank: string;
  readonly #pattern: RegExp;
  readonly #isMultiSegment: boolean[] = [];

  /** Throws if it is malformed. */
  constructor(text: string) {
    const [, path, verb = ""] =
      /^((?:\/(?:\{[\w.]+(?:=[^{}]+)?\}|[^/{}:]*))+)(:[^/{}:]+)?$/.exec(text) ?? [];
    if (!path) throw new Error(`the path template ${JSON.stringify(text)} is malformed`);
    const source = path.replace(
      /\/\{([\w.]+)(?:=([^}]+))?\}|\/([^/]*)/g,
      (_, field, inner = "*", plain) => {
        if (!field) return segmentPattern(plain);
        this.fields.push(field);
        this.#isMultiSegment.push(/\/|\*\*/.test(inner));
        return `(${inner.split("/").map(segmentPattern).join("")})`;
      },
    );
    const segments = path.replace(/\{[\w.]+(?:=([^}]+))?\}/g, (_, inner = "*") => inner).split("/");
    if (segments.filter((segment) => segment === "**").length > 1) {
      throw new Error(`the path template ${JSON.stringify(text)} has more than one **`);
    }
    this.#pattern = new RegExp(`^${source}${RegExp.escape(verb)}$`);
    this.rank = (verb ? "0" : "1") +
      segments.map((segment) => segment === "**" ? 2 : segment === "*" ? 1 : 0).join("");
  }

  test(path: string): boolean {
    return this.#pattern.test(path);
  }

  /** The fields' values in a path that fits. Throws a 400 for broken percent-encoding. */
  valuesIn(path: string): string[] {
    return this.#pattern.exec(path)!.slice(1).map((match, i) => {
      // Across segments, an encoded slash stays encoded.
      const raw = this.#isMultiSegment[i]
        ? match.slice(1).replace(/%(2f)/gi, "%25$1")
        : match.slice(1);
      try {
        return decodeURIComponent(raw);
      } catch {
        throw publicError(
          400,
          `the path's value for ${this.fields[i]} is not percent-encoded UTF-8`,
        );
      }
    });
  }
}

function segmentPattern(segment: string): string {
  return segment === "**" ? "(?:/.*)?" : segment === "*" ? "/[^/]+" : `/${RegExp.escape(segment)}`;
}

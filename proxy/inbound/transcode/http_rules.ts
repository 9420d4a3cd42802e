import { describeError } from "../../../telemetry/logger.ts";
import type { Descriptors } from "../../calls/descriptors.ts";
import { PathTemplate } from "./path_template.ts";

import {
  type DescField,
  type DescMessage,
  type DescMethod,
  getOption,
  hasOption,
} from "@bufbuild/protobuf";

/** One way to call a method with JSON. */
export interface Binding {
  method: DescMethod;
  verb: string;
  template: PathTemplate;
  /** `*` for the whole request, or nothing if it takes no body. */
  body: "*" | DescField | undefined;
  responseBody: DescField | undefined;
}

/** google.api.HttpRule, as the library reads it. */
interface HttpRule {
  pattern: { case?: string; value?: string | { kind: string; path: string } };
  body: string;
  responseBody: string;
  additionalBindings: HttpRule[];
}

/** Every method's bindings, the most specific first. Throws for a rule that does not fit its method. */
export function readBindings({ registry, methods }: Descriptors): Binding[] {
  const option = registry.getExtension("google.api.http");
  const bindings = [...methods].flatMap(([path, method]) => {
    const rule: HttpRule = option && hasOption(method, option)
      ? getOption(method, option) as HttpRule
      : {
        pattern: { case: "post", value: path },
        body: "*",
        responseBody: "",
        additionalBindings: [],
      };
    try {
      return [rule, ...rule.additionalBindings].map((one) => toBinding(method, one));
    } catch (error) {
      throw new Error(`the HTTP rule of ${path.slice(1)} is wrong: ${describeError(error)}`);
    }
  });
  return bindings.sort((a, b) => a.template.rank.localeCompare(b.template.rank));
}

function toBinding(method: DescMethod, { pattern, body, responseBody }: HttpRule): Binding {
  if (!pattern.value) throw new Error("it has no path");
  const { kind, path } = typeof pattern.value === "string"
    ? { kind: pattern.case!, path: pattern.value }
    : pattern.value;
  const template = new PathTemplate(path);
  const need = (message: DescMessage, name: string): DescField => {
    const found = findFields(message, name);
    if (!found) throw new Error(`${message.typeName} has no field ${name}`);
    return found[0];
  };
  for (const name of template.fields) need(method.input, name);
  if (`${body}${responseBody}`.includes(".")) throw new Error("a body must be a field at the top");
  return {
    method,
    verb: kind.toUpperCase(),
    template,
    body: body === "*" ? body : body ? need(method.input, body) : undefined,
    responseBody: responseBody ? need(method.output, responseBody) : undefined,
  };
}

/** The fields along a dotted path, each by either of its names. */
export function findFields(message: DescMessage, path: string): DescField[] | undefined {
  const chain: DescField[] = [];
  let parent: DescMessage | undefined = message;
  for (const name of path.split(".")) {
    const field: DescField | undefined = parent?.fields.find((one) =>
      one.name === name || one.jsonName === name
    );
    if (!field) return undefined;
    chain.push(field);
    parent = field.fieldKind === "message" ? field.message : undefined;
  }
  return chain;
}

import { type Fields, getField } from "../../message/flow.ts";
import { encodeLatin1 } from "../../message/latin1.ts";
import { REASON_PHRASES } from "../../message/reason_phrases.ts";

import {
  fromBinary,
  type JsonObject,
  type JsonValue,
  type Registry,
  toJson,
} from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema } from "@bufbuild/protobuf/wkt";

/** google.rpc.Status, as JSON. */
export interface Status extends JsonObject {
  code: number;
  message: string;
  details: JsonValue[];
}

export const Code = {
  ok: 0,
  unknown: 2,
  invalidArgument: 3,
  deadlineExceeded: 4,
  exhausted: 8,
  internal: 13,
};

/** By gRPC code, from google/rpc/code.proto. */
const HTTP_STATUSES = [
  200,
  499,
  500,
  400,
  504,
  404,
  409,
  403,
  429,
  400,
  409,
  400,
  501,
  500,
  503,
  500,
  401,
];
/** gRPC's reading of a reply that is plain HTTP. */
const CODE_OF_HTTP: Record<number, number | undefined> = {
  401: 16,
  403: 7,
  404: 12,
  429: 14,
  502: 14,
  503: 14,
  504: 14,
};
const DETAILS_FIELD = 3;

export function httpStatusOf({ code }: Status): number {
  return HTTP_STATUSES[code] ?? 500;
}

export function statusOf(code: number, message: string): Status {
  return { code, message, details: [] };
}

export function statusOfHttp(status: number): Status {
  return statusOf(CODE_OF_HTTP[status] ?? Code.unknown, REASON_PHRASES[status] ?? "Error");
}

/** The status in a reply's trailers. */
export function readStatus(fields: Fields, registry: Registry): Status {
  const code = getField(fields, "grpc-status") ?? "";
  if (!/^\d{1,9}$/.test(code)) return statusOf(Code.internal, "the reply has no status");
  const escaped = getField(fields, "grpc-message") ?? "";
  const bytes = escaped.replace(
    /%([\da-f]{2})/gi,
    (_, hex) => String.fromCharCode(parseInt(hex, 16)),
  );
  const details = readDetails(getField(fields, "grpc-status-details-bin") ?? "", registry);
  return { code: Number(code), message: new TextDecoder().decode(encodeLatin1(bytes)), details };
}

/** A detail whose type is not among the descriptors is given by its type alone. */
function readDetails(base64: string, registry: Registry): JsonValue[] {
  const details: JsonValue[] = [];
  try {
    for (const reader = new BinaryReader(Uint8Array.fromBase64(base64)); reader.pos < reader.len;) {
      const [number, wireType] = reader.tag();
      if (number !== DETAILS_FIELD) {
        reader.skip(wireType, number);
        continue;
      }
      const detail = fromBinary(AnySchema, reader.bytes());
      const isKnown = registry.getMessage(
        detail.typeUrl.slice(detail.typeUrl.lastIndexOf("/") + 1),
      );
      details.push(isKnown ? toJson(AnySchema, detail, { registry }) : { "@type": detail.typeUrl });
    }
  } catch {
    // The code and the message still stand.
  }
  return details;
}

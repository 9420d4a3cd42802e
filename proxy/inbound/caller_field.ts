import { type Fields, type RequestHead, withoutFields } from "../message/flow.ts";
import { forwardedFields } from "../message/hop_by_hop.ts";
import { Relay } from "../message/relay.ts";

/** Tells the app whose token a guard has verified. */
const CALLER = "x-runsd-caller";

/** CGI and its kin read any punctuation in a name as the same underscore. */
export function isCallerField(name: string): boolean {
  return name.length === CALLER.length && /^x.runsd.caller$/.test(name);
}

export function withoutForgedCaller(request: RequestHead): RequestHead {
  const { fields } = request;
  for (let i = 0; i < fields.length; i += 2) {
    if (isCallerField(fields[i])) {
      return { ...request, fields: withoutFields(fields, isCallerField) };
    }
  }
  return request;
}

/** `Connection` goes first, or a visitor could name the field there and have it dropped. */
export function withCaller(request: RequestHead, email: string): RequestHead {
  const fields = withoutFields(forwardedFields(request.fields), isCallerField);
  fields.push(CALLER, email);
  return { ...request, fields };
}

/** Some servers merge trailers into the fields. */
export class TrailerFilter extends Relay {
  override end(trailers?: Fields): void {
    this.next.end(trailers && withoutFields(trailers, isCallerField));
  }
}

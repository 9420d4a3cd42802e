import { importPKCS8 } from "jose";
import { federatedCredentials, type Federation } from "./federation.ts";
import {
  impersonatedSource,
  type Impersonation,
  serviceAccountCredentials,
  userCredentials,
} from "./google_credentials.ts";
import { callEndpoint, type HttpFetch, parseObject } from "./token_endpoint.ts";
import type { Credentials } from "./token_source.ts";

export interface CredentialsFileOptions {
  fetch: HttpFetch;
  /** Whether secrets may be sent to a URL. */
  isConfidential(url: URL): boolean;
  readText(path: string): string;
  /** An account to act as, on top of what the file says. */
  impersonate?: string;
}

const GOOGLE_TOKEN_URI = "https://oauth2.googleapis.com/token";
const IMPERSONATION_URL = "service_account_impersonation_url";
const IMPERSONATED = "impersonated_service_account";

/** The source that an Application Default Credentials file describes. Errors name the field. */
export async function parseCredentialsFile(
  text: string,
  options: CredentialsFileOptions,
): Promise<Credentials> {
  const members = parseObject(text);
  if (Object.keys(members).length === 0) throw new Error('it is not a JSON object with a "type"');
  const file = new Section(members, "", options);
  const isImpersonated = file.text("type") === IMPERSONATED;
  const direct = await directCredentials(
    isImpersonated ? file.section("source_credentials") : file,
    options,
  );
  const quotaProject = file.optional("quota_project_id");
  if (/[^\w.:-]/.test(quotaProject ?? "")) {
    throw file.wrong("quota_project_id", "is no project's id");
  }
  const caller = { ...direct, quotaProject };
  let target = isImpersonated || file.has(IMPERSONATION_URL) ? impersonation(file) : undefined;
  if (options.impersonate && options.impersonate !== target?.email) {
    // The file's account becomes a link in the chain of delegation.
    const delegates = target &&
      [...(target.delegates ?? []), `projects/-/serviceAccounts/${target.email}`];
    target = { email: options.impersonate, origin: target?.origin, delegates };
  }
  return target ? { ...impersonatedSource(caller, target, options.fetch), quotaProject } : caller;
}

async function directCredentials(
  file: Section,
  options: CredentialsFileOptions,
): Promise<Credentials> {
  const { fetch } = options;
  const type = file.text("type");
  if (type === "external_account") return federatedCredentials(federation(file, options), fetch);
  const tokenUri = file.has("token_uri") ? file.url("token_uri").href : GOOGLE_TOKEN_URI;
  if (type === "authorized_user") {
    return userCredentials({
      clientId: file.text("client_id"),
      clientSecret: file.text("client_secret"),
      refreshToken: file.text("refresh_token"),
      tokenUri,
    }, fetch);
  }
  if (type !== "service_account") {
    throw file.wrong(
      "type",
      `must be service_account, authorized_user, external_account or ${IMPERSONATED}`,
    );
  }
  const email = file.text("client_email");
  // Keys that went through a shell or a CI secret often hold a backslash and an n.
  const pem = file.text("private_key").replaceAll("\\n", "\n");
  const key = await importPKCS8(pem, "RS256").catch(() => {
    throw file.wrong("private_key", "is not an RSA key in PKCS#8 PEM");
  });
  const keyId = file.optional("private_key_id");
  return serviceAccountCredentials({ email, key, keyId, tokenUri }, fetch);
}

function federation(file: Section, { fetch, readText }: CredentialsFileOptions): Federation {
  const source = file.section("credential_source");
  if (source.has("environment_id") || !(source.has("file") || source.has("url"))) {
    throw file.wrong(
      "credential_source",
      "must have a file or a url: AWS and executables are not supported",
    );
  }
  const path = source.optional("file");
  // It is the provider's own endpoint, often plain HTTP on a link-local address.
  const url = path ? "" : source.text("url");
  if (!path && !/^https?:$/.test(URL.parse(url)?.protocol ?? "")) {
    throw source.wrong("url", "must be an http or https URL");
  }
  const headers = source.has("headers") ? source.section("headers").asHeaders() : undefined;
  const format = source.has("format") ? source.section("format") : undefined;
  const id = file.optional("client_id");
  return {
    audience: file.text("audience"),
    subjectTokenType: file.text("subject_token_type"),
    tokenUrl: file.has("token_url")
      ? file.url("token_url").href
      : "https://sts.googleapis.com/v1/token",
    readSubject: () => path ? Promise.try(readText, path) : callEndpoint(fetch, { url, headers }),
    subjectField: format?.optional("type") === "json"
      ? format.text("subject_token_field_name")
      : undefined,
    client: id ? { id, secret: file.optional("client_secret") ?? "" } : undefined,
    userProject: file.optional("workforce_pool_user_project"),
  };
}

function impersonation(file: Section): Impersonation {
  const field = IMPERSONATION_URL;
  const url = file.url(field);
  const email = /([^/]+):generate(?:Access|Id)Token$/.exec(url.pathname)?.[1];
  if (!email) throw file.wrong(field, "must end in /EMAIL:generateAccessToken");
  const delegates = file.list("delegates").map((delegate) =>
    delegate.includes("/") ? delegate : `projects/-/serviceAccounts/${delegate}`
  );
  return {
    email: email.replace("%40", "@"),
    origin: url.origin,
    delegates: delegates.length > 0 || file.text("type") === IMPERSONATED ? delegates : undefined,
  };
}

/** One object of the file. Its errors never quote a value. */
class Section {
  constructor(
    private readonly members: Record<string, unknown>,
    private readonly prefix: string,
    private readonly options: CredentialsFileOptions,
  ) {}

  has(field: string): boolean {
    return (this.members[field] ?? "") !== "";
  }

  wrong(field: string, problem: string): Error {
    return new Error(`"${this.prefix}${field}" ${this.has(field) ? problem : "is missing"}`);
  }

  text(field: string): string {
    const value = this.members[field];
    if (typeof value !== "string" || value.trim() === "") throw this.wrong(field, "must be text");
    return value.trim();
  }

  optional(field: string): string | undefined {
    return this.has(field) ? this.text(field) : undefined;
  }

  asHeaders(): Record<string, string> {
    return Object.fromEntries(
      Object.keys(this.members).map((name) => {
        if (/^[\w-]+$/.test(name) && /^[\x20-\x7e]+$/.test(this.text(name))) {
          return [name, this.text(name)];
        }
        throw new Error(`"${this.prefix.slice(0, -1)}" has a field that HTTP cannot carry`);
      }),
    );
  }

  list(field: string): string[] {
    const value = this.members[field] ?? [];
    if (Array.isArray(value) && value.every((item) => typeof item === "string")) return value;
    throw this.wrong(field, "must be a list of texts");
  }

  url(field: string): URL {
    const url = URL.parse(this.text(field));
    if (!url || !this.options.isConfidential(url)) throw this.wrong(field, "must be an https URL");
    return url;
  }

  section(field: string): Section {
    const value = this.members[field];
    if (typeof value !== "object" || !value) throw this.wrong(field, "must be an object");
    return new Section({ ...value }, `${this.prefix}${field}.`, this.options);
  }
}

import {
  createFileRegistry,
  type DescMethod,
  type FileRegistry,
  fromBinary,
} from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";

/** The messages and services in a descriptor set. */
export interface Descriptors {
  registry: FileRegistry;
  /** By the path of their gRPC calls. */
  methods: Map<string, DescMethod>;
}

/** Throws if it is no descriptor set, lacks an import, or has no service. */
export function parseDescriptors(bytes: Uint8Array): Descriptors {
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, bytes));
  const methods = [...registry].flatMap((type) => type.kind === "service" ? type.methods : []);
  if (methods.length === 0) throw new Error("it describes no service");
  return { registry, methods: new Map(methods.map((method) => [pathOf(method), method])) };
}

export function pathOf({ parent, name }: DescMethod): string {
  return `/${parent.typeName}/${name}`;
}

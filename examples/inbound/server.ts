// Plain gRPC on 9001 and plain HTTP on PORT. runsd adds the rest: see start.sh.

import { Buffer } from "node:buffer";
import {
  type sendUnaryData,
  Server,
  ServerCredentials,
  type ServerUnaryCall,
  type ServerWritableStream,
  type ServiceDefinition,
} from "@grpc/grpc-js";
import { loadFileDescriptorSetFromBuffer } from "@grpc/proto-loader";

interface Note {
  id?: number;
  text: string;
  author?: string;
}

const notes: Note[] = [];
const types = loadFileDescriptorSetFromBuffer(Buffer.from(Deno.readFileSync(Deno.args[0])));
const server = new Server();
server.addService(types["example.Notes"] as ServiceDefinition, {
  Add(call: ServerUnaryCall<Note, Note>, done: sendUnaryData<Note>): void {
    const author = call.metadata.get("x-runsd-caller")[0]?.toString();
    notes.push({ id: notes.length + 1, text: call.request.text, author });
    done(null, notes.at(-1));
  },
  List(call: ServerWritableStream<object, Note>): void {
    for (const note of notes) call.write(note);
    call.end();
  },
});
server.bindAsync("127.0.0.1:9001", ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
});

Deno.serve(
  { hostname: "127.0.0.1", port: Number(Deno.env.get("PORT")), onListen(): void {} },
  (): Response => new Response(`${notes.length} notes; see /ui/\n`),
);

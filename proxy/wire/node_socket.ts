import type { Duplex } from "node:stream";
import type { Socket } from "./wire.ts";

/** A Node stream as a wire's socket. It flows only while a read waits. */
export class NodeSocket implements Socket {
  #unread: Uint8Array[] = [];
  #error: Error | undefined;
  #hasEnded = false;
  #wake: (() => void) | undefined;

  constructor(private readonly stream: Duplex) {
    const note = <T>(step: (value: T) => void) => (value: T): void => {
      step(value);
      this.#wake?.();
    };
    stream.on(
      "data",
      note((chunk: Uint8Array) => {
        this.#unread.push(chunk);
        stream.pause();
      }),
    );
    stream.on("end", note(() => this.#hasEnded = true));
    stream.on("error", note((error: Error) => this.#error = error));
    stream.on("close", note(() => this.#error ??= new Error("the connection closed")));
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#unread.length === 0) {
      if (this.#hasEnded) return null;
      if (this.#error) throw this.#error;
      await new Promise<void>((wake) => {
        this.#wake = wake;
        this.stream.resume();
      });
    }
    const [chunk] = this.#unread;
    const count = Math.min(chunk.length, buffer.length);
    buffer.set(chunk.subarray(0, count));
    if (count < chunk.length) this.#unread[0] = chunk.subarray(count);
    else this.#unread.shift();
    return count;
  }

  write(bytes: Uint8Array): Promise<number> {
    return new Promise((resolve, reject) =>
      this.stream.write(
        bytes,
        (error) => error ? reject(this.#error ?? error) : resolve(bytes.length),
      )
    );
  }

  closeWrite(): Promise<void> {
    return new Promise((resolve) => this.stream.end(resolve));
  }

  close(): void {
    this.stream.destroy();
  }
}

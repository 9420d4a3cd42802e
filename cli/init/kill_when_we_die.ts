import { check, F_SETFL, type Libc, openPipe } from "./libc.ts";
import { Signal } from "./signal_catcher.ts";

/**
 * Has the kernel kill `owner` when this process ends, however it ends: closing one end of a pipe
 * signals the other end's owner. Unlike PR_SET_PDEATHSIG, it needs no code in the child.
 */
export function killWhenWeDie(libc: Libc, owner: number): () => void {
  const [F_SETOWN, F_SETSIG, O_ASYNC] = [8, 10, 0x2000];
  const ends = openPipe(libc);
  const set = (command: number, value: number): void =>
    ends.forEach((end) => check(libc, "fcntl", libc.fcntl(end, command, BigInt(value))));
  // The owner comes last: gVisor signals a pipe's readiness at the moment that O_ASYNC is set.
  set(F_SETFL, O_ASYNC);
  set(F_SETSIG, Signal.kill);
  set(F_SETOWN, owner);
  return () => set(F_SETFL, 0);
}

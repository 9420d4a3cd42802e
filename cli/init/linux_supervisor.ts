import { describeError } from "../../telemetry/logger.ts";
import { type Invocation, raiseOpenFileLimit } from "./invocation.ts";
import { check, cString, F_SETFL, type Libc, O_CLOEXEC, O_NONBLOCK, openPipe } from "./libc.ts";
import { type Caught, Signal, SignalCatcher } from "./signal_catcher.ts";
import { spawn } from "./spawn.ts";
import { type ChildSpec, EXIT_SIGNAL_BASE, type Supervisor } from "./supervisor.ts";

const STOP_SIGNALS = [Signal.hup, Signal.int, Signal.quit, Signal.term];
/** A terminal sends these to its whole foreground group. */
const TERMINAL_SIGNALS = [Signal.int, Signal.quit, Signal.tstp, Signal.winch];
const WNOHANG_WUNTRACED = 3;
const PR_SET_NAME = 15;

interface Child {
  pid: number;
  isStopped: boolean;
  onExit(code: number): void;
}

/** A full init: forwards signals, reaps orphans, and hands the child what runsd was handed. */
export class LinuxSupervisor implements Supervisor {
  readonly #signals: SignalCatcher;
  readonly #openFileLimit: BigUint64Array | undefined;
  readonly #hasTerminal: boolean;
  #child: Child | undefined;
  #onStopSignal: ((signal: number) => void) | undefined;
  #wasAskedToSuspend = false;
  #warn: ((message: string) => void) | undefined;

  constructor(private readonly libc: Libc, private readonly invocation: Invocation) {
    this.#tolerate(
      "name itself",
      () => check(libc, "prctl", libc.prctl(PR_SET_NAME, cString("runsd"))),
    );
    this.#openFileLimit = raiseOpenFileLimit(libc, invocation);
    this.#hasTerminal = hasTerminal(libc);
    this.#signals = new SignalCatcher(libc, invocation.launched);
    this.#watch();
  }

  nextStopSignal(): Promise<number> {
    return new Promise((resolve) => this.#onStopSignal = resolve);
  }

  run({ wordCount, variables, account, warn }: ChildSpec): Promise<number> {
    const { libc } = this;
    this.#warn = warn;
    const { rawArgs, rawEnv, env } = this.invocation;
    const decoder = new TextDecoder();
    const inherited = rawEnv.filter((entry) =>
      !Object.hasOwn(variables, decoder.decode(entry).split("=", 1)[0])
    );
    const added = Object.entries(variables).map((pair) => new TextEncoder().encode(pair.join("=")));
    // At a terminal the child stays in our group, so job control and pipelines work as without us.
    // Elsewhere it gets its own, so that a signal to our group reaches it once, through us.
    const ownProcessGroup = !this.#hasTerminal;
    const pid = this.#signals.withGivenDispositions(() =>
      spawn(libc, {
        argv: rawArgs.slice(-wordCount),
        env: [...inherited, ...added],
        searchPath: env.PATH,
        account,
        openFileLimit: this.#openFileLimit,
        blockedSignals: this.#signals.blocked,
        ownProcessGroup,
        tolerate: this.#tolerate,
      })
    );
    let disarm = (): void => {};
    this.#tolerate("have the app killed if runsd is", () => {
      disarm = killWhenWeDie(libc, ownProcessGroup ? -pid : pid);
    });
    return new Promise<number>((onExit) => this.#child = { pid, isStopped: false, onExit })
      .finally(() => this.#tolerate("spare what the app left running", disarm));
  }

  readonly #tolerate = (what: string, step: () => void): void => {
    try {
      step();
    } catch (error) {
      this.#warn?.(`cannot ${what}: ${describeError(error)}`);
    }
  };

  #signal(pid: number, signal: number): void {
    this.#tolerate(
      `send signal ${signal}`,
      () => check(this.libc, "kill", this.libc.kill(pid, signal)),
    );
  }

  async #watch(): Promise<void> {
    while (true) {
      for (const caught of await this.#signals.next()) this.#onSignal(caught);
      this.#reap();
      // The shell waits for us, not for the child, to stop.
      if (this.#wasAskedToSuspend && this.#child?.isStopped && this.#hasTerminal) {
        this.#wasAskedToSuspend = this.#child.isStopped = false;
        this.#signal(Deno.pid, Signal.stop);
      }
    }
  }

  #onSignal({ signal, fromKernel, senderPid }: Caught): void {
    const { libc } = this;
    // A signal from ourselves is the SIGPIPE of one of our own writes.
    if (signal === Signal.chld || (!fromKernel && senderPid === Deno.pid)) return;
    if (!this.#child) {
      const isIgnored = this.#signals.ignored.includes(signal);
      if (STOP_SIGNALS.includes(signal) && !isIgnored) this.#onStopSignal?.(signal);
      return;
    }
    if (signal === Signal.tstp) this.#wasAskedToSuspend = true;
    if (signal === Signal.cont) this.#wasAskedToSuspend = this.#child.isStopped = false;
    const childGotIt = fromKernel && TERMINAL_SIGNALS.includes(signal) &&
      libc.getpgid(this.#child.pid) === libc.getpgid(0);
    if (!childGotIt) this.#signal(this.#child.pid, signal);
  }

  /** This is the only place that waits, so the child's status cannot go to anyone else. */
  #reap(): void {
    const status = new Int32Array(1);
    for (let pid; (pid = this.libc.waitpid(-1, status, WNOHANG_WUNTRACED)) > 0;) {
      const child = this.#child;
      if (pid !== child?.pid) continue;
      const signal = status[0] & 0x7f;
      child.isStopped = signal === 0x7f;
      if (child.isStopped) continue;
      this.#child = undefined;
      child.onExit(signal === 0 ? (status[0] >> 8) & 0xff : EXIT_SIGNAL_BASE + signal);
    }
  }
}

function hasTerminal(libc: Libc): boolean {
  if ([0, 1, 2].some((descriptor) => libc.tcgetpgrp(descriptor) >= 0)) return true;
  const terminal = libc.open(cString("/dev/tty"), O_NONBLOCK | O_CLOEXEC);
  return terminal >= 0 && libc.close(terminal) === 0;
}

/**
 * Has the kernel kill `owner` when this process ends, however it ends: closing one end of a pipe
 * signals the other end's owner. Unlike PR_SET_PDEATHSIG, it needs no code in the child.
 */
function killWhenWeDie(libc: Libc, owner: number): () => void {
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

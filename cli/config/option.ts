import type { Parser } from "./values.ts";

/** The commands that take flags. */
export const EVERY_COMMAND = ["run", "serve", "resolve", "doctor", "token"] as const;

export type FlagCommand = typeof EVERY_COMMAND[number];

/** Options that belong together, in --help and in the reference. */
export interface Topic {
  title: string;
  /** Whose --help shows them. Every command accepts them all, so that one set of flags serves. */
  commands: readonly FlagCommand[];
  options: Record<string, Option>;
}

export interface Option<T = unknown> {
  help: string;
  parse: Parser<T>;
  /** Names the value in the help. A switch has none. */
  value?: string;
  /** Set if the option may repeat; it cuts one value into items. */
  split?: (text: string) => string[];
  default?: string;
  /** The original's name for it. */
  original?: string;
  /** Read after its `RUNSD_` variable. */
  variables?: string[];
  /** In place of its topic's. */
  commands?: readonly FlagCommand[];
  /** The key of a switch that it turns on. */
  implies?: string;
  /** Typed as a flag, it makes runsd act away from Cloud Run too. */
  activates?: boolean;
}

export const commas = (text: string): string[] => text.split(/[\s,]+/);

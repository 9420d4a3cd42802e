const RENEW_AFTER = 1024;

/**
 * A map for calls, which come and go all the time. Once V8 has moved a `Map` to the old generation,
 * each table that it outgrows stays there, and keeps its calls alive until a full collection.
 * Copying the map now and then makes it young again.
 */
export class InFlight<K, V> {
  #entries = new Map<K, V>();
  #deletions = 0;

  get size(): number {
    return this.#entries.size;
  }

  get(key: K): V | undefined {
    return this.#entries.get(key);
  }

  has(key: K): boolean {
    return this.#entries.has(key);
  }

  set(key: K, value: V): void {
    this.#entries.set(key, value);
  }

  delete(key: K): void {
    if (!this.#entries.delete(key) || ++this.#deletions < RENEW_AFTER + this.size) return;
    this.#entries = new Map(this.#entries);
    this.#deletions = 0;
  }

  /** A copy, so that calls may end while it is walked. */
  values(): V[] {
    return [...this.#entries.values()];
  }
}

import assert from "node:assert/strict";
import { DISCARD } from "../../proxy/message/flow.ts";
import { Upload } from "../../proxy/message/upload.ts";

function countingTarget() {
  const target = { ...DISCARD, bytes: 0, data: (chunk) => (target.bytes += chunk.length) > 0 };
  return target;
}

Deno.test("bodies kept for a retry share one budget, whenever their bytes came", () => {
  for (const early of [0, 150, 400]) {
    const budget = { bytes: 1000 };
    const uploads = Array.from({ length: 3 }, () => {
      const [upload, target] = [new Upload(DISCARD, {}, budget), countingTarget()];
      upload.data(new Uint8Array(early));
      upload.attach(target);
      upload.data(new Uint8Array(400 - early));
      assert.equal(target.bytes, 400);
      return upload;
    });
    assert.deepEqual(uploads.map(({ isReplayable }) => isReplayable), [true, true, false]);

    const second = countingTarget();
    uploads[0].detach();
    uploads[0].attach(second);
    assert.deepEqual([second.bytes, budget.bytes], [400, 200]);
    for (const upload of uploads) upload.forget();
    assert.equal(budget.bytes, 1000);
  }
});

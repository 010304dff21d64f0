/** How a long job reports its progress. */
export interface Progress {
  expect(more: number): void;
  advance(done: number): void;
}

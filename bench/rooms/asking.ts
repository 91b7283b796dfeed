// How the benchmark calls a function in one of its processes.
import type { Child } from '../harness/child.js';

type Orders = Record<string, (given: never) => unknown>;

/** Call it in the process. An order that throws ends the process, and so fails the run. */
export function answer(orders: Orders): void {
  process.on('message', ({ order, given }: { order?: string; given: never }) => {
    if (order === undefined) return;
    void Promise.resolve(orders[order]!(given)).then(
      (result) => process.send!({ answer: { result } }),
      (error) => {
        console.error(error);
        process.exit(1);
      },
    );
  });
}

export type Remote<Given extends Orders> = <Name extends keyof Given & string>(
  order: Name,
  ...given: Parameters<Given[Name]>
) => Promise<Awaited<ReturnType<Given[Name]>>>;

export function remote<Given extends Orders>(child: Child): Remote<Given> {
  return async (order, ...[given]) => (await child.ask<{ result: never }>({ order, given })).result;
}

export const ID = '{{id}}';
const CLIENT = '{{client}}';
const RANDOM = '"{{random}}"';

/** `client` counts from 1. */
export const forClient = (json: string, client: number) => json.replaceAll(CLIENT, String(client));

/** Each text that is only this placeholder becomes a number from -1 to 1. */
export const withRandomNumbers = (json: string) =>
  json.replaceAll(RANDOM, () => (Math.random() * 2 - 1).toFixed(2));

/** Makes a value from JSON whose strings may hold placeholders. Without them it is parsed only once. */
export function templateOf(json: string): (client: number, id: string) => unknown {
  const fixed: unknown = JSON.parse(json);
  if (!json.includes(ID) && !json.includes(CLIENT)) return () => fixed;
  return (client, id) => JSON.parse(forClient(json, client).replaceAll(ID, id)) as unknown;
}

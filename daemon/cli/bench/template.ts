export const ID = '{{id}}';
const CLIENT = '{{client}}';

/** `client` counts from 1. */
export const forClient = (json: string, client: number) => json.replaceAll(CLIENT, String(client));

/** Makes a value from JSON whose strings may hold placeholders. Without them it is parsed only once. */
export function templateOf(json: string): (client: number, id: string) => unknown {
  const fixed: unknown = JSON.parse(json);
  if (!json.includes(ID) && !json.includes(CLIENT)) return () => fixed;
  return (client, id) => JSON.parse(forClient(json, client).replaceAll(ID, id)) as unknown;
}

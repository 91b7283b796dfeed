import type { IncomingMessage, ServerResponse } from 'node:http';
import { RpcError, limitError } from '../../protocol/errors.js';
import { isObject } from '../../protocol/json.js';

const MAX_BODY_BYTES = 64 * 1024;

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  query: URLSearchParams;
}

/** What it returns goes out as JSON, unless it has answered by itself. */
export type Endpoint = (exchange: Exchange) => unknown;

/** By method and path, such as `GET /metrics`. */
export type Endpoints = Record<string, Endpoint>;

export function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response
    .writeHead(status, { 'Content-Type': type.includes(';') ? type : `${type}; charset=utf-8` })
    .end(body);
}

export function sendJson(response: ServerResponse, status: number, value: unknown): void {
  send(response, status, 'application/json', `${JSON.stringify(value)}\n`);
}

export async function readObject(request: IncomingMessage): Promise<Record<string, unknown>> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES)
      throw limitError('TOO_LARGE', 'The body is too large', 'the limit', MAX_BODY_BYTES);
    chunks.push(chunk);
  }
  try {
    const body: unknown = JSON.parse(Buffer.concat(chunks).toString());
    if (isObject(body)) return body;
  } catch {
    // The same advice serves for both mistakes.
  }
  throw new RpcError('INVALID_INPUT', 'The body must be a JSON object');
}

export function textIn(body: Record<string, unknown>, field: string): string {
  const value = body[field];
  if (typeof value !== 'string' || value === '')
    throw new RpcError('INVALID_INPUT', `The field ${field} must be text`);
  return value;
}

import { type BodyCodec, type BodyCodecs, fitTo } from '../../protocol/bodies.js';
import { messageOf } from '../../protocol/errors.js';
import type { ValueWriter } from '../../protocol/values.js';
import type { Logger } from '../base/log.js';

/** The routes whose schemas have bytes. */
export interface ByteRoutes {
  /** The routes on which clients send bytes. */
  taking: string[];
  /** Whether a push or a publication on this route may have bytes. */
  isPushedOn(route: string): boolean;
}

export interface FormTables {
  values: ValueWriter;
  byteRoutes: ByteRoutes;
  /** The protos that the app wrote. */
  codecs: Record<'client' | 'server', BodyCodecs>;
  log: Logger;
}

/** Gives an app's values one form in JSON, whatever the client. All dialects share it. */
export class ValueForms {
  /** A reload replaces them. */
  tables: FormTables;
  readonly #warnedRoutes = new Set<string>();
  #warnedOfNonObject = false;

  constructor(tables: FormTables) {
    this.tables = tables;
  }

  /** Returns the JSON of a result or a push. Throws if the value does not fit the proto that the app wrote for it. */
  write(route: string, value: unknown, proto?: BodyCodec): string | undefined {
    // A client that gets JSON needs no proto, but a wrong value must fail in the same way for all clients.
    return this.tables.values.write(route, proto ? fitTo(proto, route, value ?? {}) : value);
  }

  writePush(route: string, data: unknown): string {
    const { values, byteRoutes, codecs } = this.tables;
    const proto = codecs.server.for(route);
    const value = byteRoutes.isPushedOn(route) ? values.withBytes(route, data) : data;
    return values.write(route, proto ? fitTo(proto, route, value) : value) ?? '{}';
  }

  /** Gives parameters that came as JSON the form that they have when they come as Google protobuf. */
  readParams(route: string, params: unknown): unknown {
    const proto = this.tables.codecs.client.for(route);
    if (!proto?.normalise) return params;
    const normal = proto.normalise(params);
    this.#warnIfUnfit(proto, route, normal);
    // The method's schema reads the bytes, and must see them as the client sent them.
    return this.tables.byteRoutes.taking.includes(route) ? proto.normalise(params, true) : normal;
  }

  /** It warns once, and not once for each route, because clients may choose the names of channels. */
  warnOfNonObject(route: string): void {
    if (this.#warnedOfNonObject) return;
    this.#warnedOfNonObject = true;
    this.tables.log.warn(
      { route },
      "A body that is not an object went to pomelo's Unity client, which fails on it. Send objects only, or set stock.objectBodies",
    );
  }

  /** Such a call is not refused, since games may rely on it. */
  #warnIfUnfit(proto: BodyCodec, route: string, params: unknown): void {
    if (this.#warnedRoutes.has(route)) return;
    try {
      proto.encode(route, params);
    } catch (error) {
      this.#warnedRoutes.add(route);
      this.tables.log.warn(
        { route, why: messageOf(error) },
        'A client sent JSON that does not fit the Google protobuf message. Give the method an input schema to refuse such calls',
      );
    }
  }
}

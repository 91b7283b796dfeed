import type { Description, MethodDescription } from '../../protocol/contract.js';
import declared from '../../schemas/built-in-methods.json' with { type: 'json' };
import type { BuiltInHost } from './compile.js';
import type { Definition, Handler, MethodDefinition } from './definition.js';

type BuiltInRoute = keyof typeof declared;

/** The `sys.*` methods. They are ordinary requests, so stock clients can use them and middleware can guard them. */
export function builtInMethods(definition: Definition, host: () => BuiltInHost): MethodDefinition[] {
  const method = <Params>(
    route: BuiltInRoute,
    handler: Handler<Params>,
    serial = false,
  ): MethodDefinition => ({
    kind: 'method',
    route,
    options: { ...declared[route], serial },
    handler: handler as Handler,
  });
  const methods: MethodDefinition[] = [
    method('sys.ping', () => ({ time: Date.now() })),
    method('sys.echo', (params) => params),
    method('sys.describe', () => describe(definition, methods)),
    method('sys.gate', () => host().refer()),
    // Serial, so that a slow rule cannot reorder what one client does with channels.
    method<{ channel: string; history: boolean }>(
      'sys.subscribe',
      ({ channel, history }, ctx) => host().access.subscribe(channel, history, ctx),
      true,
    ),
    method<{ channel: string }>(
      'sys.unsubscribe',
      ({ channel }, ctx) => host().access.unsubscribe(channel, ctx),
      true,
    ),
    method<{ channel: string; data: unknown }>(
      'sys.publish',
      ({ channel, data }, ctx) => host().access.publish(channel, data, ctx),
      true,
    ),
  ];
  return methods;
}

function describe({ methods, pushes, channels }: Definition, builtIn: MethodDefinition[]): Description {
  const listed = (wanted: MethodDefinition['kind']) =>
    [...methods, ...builtIn]
      .filter(({ kind, options }) => kind === wanted && !options.internal)
      .map(
        ({ route, options: { description, aliases, input, output } }) =>
          ({ route, description, aliases, input, output }) as MethodDescription,
      );
  const permission = (rule: unknown) => (typeof rule === 'function' ? 'rule' : rule === true);
  return {
    methods: listed('method'),
    streams: listed('stream'),
    pushes: pushes.map(({ route, options: { description, schema } }) => ({
      route,
      description,
      schema,
    })) as Description['pushes'],
    channels: channels.map(({ pattern, options: { description, subscribe, publish, input, output } }) => ({
      pattern,
      description,
      subscribe: permission(subscribe),
      publish: permission(publish),
      input,
      output,
    })) as Description['channels'],
  };
}

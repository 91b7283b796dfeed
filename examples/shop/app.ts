// A shop in which a purchase happens once, even if the daemon is killed in the middle of it. See docs/guides/sql.md.
import { randomUUID } from 'node:crypto';
import { RpcError, Type, createApp } from 'pomelod';
import { createCache, many, model, one, openDatabase } from 'pomelod/sql';

const Item = model({ id: 'string', title: 'string', price: 'number' });
const Purchase = model({ id: 'string', price: 'number', item: one(Item, 'item_') });
const Account = model({ id: 'string', gold: 'number', purchases: many(Purchase, 'purchase_') });
const Balance = model({ gold: 'number' });

const config = Type.Object({ database: Type.String(), startingGold: Type.Integer({ minimum: 0 }) });

const app = createApp({ config })
  .service('db', (_services, ctx) =>
    openDatabase(ctx, {
      url: ctx.config.database,
      migrations: new URL('migrations', import.meta.url),
      queries: new URL('queries', import.meta.url),
      utc: true,
    }),
  )
  .service('catalog', ({ db }, ctx) => {
    const cache = createCache(ctx, { ttl: '1m', shared: 'catalog' });
    return { items: () => cache.get('items', () => db.all('items', {}, Item)) };
  })
  .service(
    'wallet',
    ({ db }, ctx) => ({
      open: (id: string) => db.run('addPlayer', { id, gold: ctx.config.startingGold }),
      async charge(player: string, price: number) {
        const { changes } = await db.run('charge', { player, price });
        if (changes === 0) throw new RpcError('NO_GOLD', 'You cannot afford that', { code: 402 });
        return (await db.get('gold', { player }, Balance))!.gold;
      },
    }),
    { transactional: ['charge'] },
  )
  .onConnect(async ({ user: { name }, session }, { services }) => {
    // A real game checks a token here.
    if (typeof name !== 'string' || !/^[a-z0-9]{1,32}$/.test(name))
      throw new RpcError('UNAUTHORIZED', 'Give user.name: up to 32 small letters and digits');
    await services.wallet.open(name);
    await session.bind(name);
  })
  .method('shop.items', (_params, { services }) => services.catalog.items())
  .method('shop.account', (_params, { services, session }) =>
    services.db.get('account', { player: session.uid }, Account),
  )
  .method(
    'shop.buy',
    { input: Type.Object({ item: Type.String() }), transactional: true },
    async ({ item }, { services: { db, catalog, wallet }, session, channel }) => {
      const found = (await catalog.items()).find(({ id }) => id === item);
      if (!found) throw new RpcError('NOT_FOUND', 'The shop has no such item');
      const [id, player, { price }] = [randomUUID(), session.uid!, found];
      const gold = await wallet.charge(player, price);
      await db.run('addPurchase', { id, player, item, price });
      channel('/sales').publish({ player, item });
      return { receipt: id, gold };
    },
  )
  .channel('/sales', { subscribe: true });

export default app;

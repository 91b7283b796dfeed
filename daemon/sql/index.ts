export { sql } from 'kysely';
export { type Cache, type CacheOptions, createCache } from './cache.js';
export { channelStore } from './channel-store.js';
export { type Database, type DatabaseOptions, openDatabase } from './database.js';
export { SqlError } from './errors.js';
export { type Model, many, model, one } from './model.js';
export { type Shards, shards } from './shards.js';

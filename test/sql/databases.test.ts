import { after, before, describe } from 'node:test';
import { DIALECTS, PEERS, startDatabaseServer } from '../support/databases.js';
import { keySuite } from './suite/keys.js';
import { outageSuite } from './suite/outages.js';
import { querySuite } from './suite/queries.js';
import type { Rig } from './suite/rig.js';
import { transactionSuite } from './suite/transactions.js';

process.chdir(PEERS);

// SQLite comes last, since its driver may still be compiling.
for (const dialect of DIALECTS.toReversed()) {
  describe(dialect, () => {
    const rig = { dialect } as Rig;
    before(async () => void (rig.server = await startDatabaseServer(dialect)));
    after(() => rig.server.remove());
    for (const suite of [querySuite, transactionSuite, keySuite, outageSuite]) suite(rig);
  });
}

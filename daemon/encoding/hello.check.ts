// The build puts the compiled check in the place of this file; see scripts/precompiled-checks.js.
import { Ajv } from 'ajv';
import schema from '../../schemas/handshake.json' with { type: 'json' };
import options from '../base/check-options.json' with { type: 'json' };
import type { Hello } from './hello.js';

export default new Ajv(options).compile<Hello>(schema);

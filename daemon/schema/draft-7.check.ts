// The build puts the compiled check in the place of this file; see scripts/precompiled-checks.js.
import { Ajv } from 'ajv';
import schema from 'ajv/dist/refs/json-schema-draft-07.json' with { type: 'json' };
import options from '../base/check-options.json' with { type: 'json' };

export default new Ajv(options).compile(schema);

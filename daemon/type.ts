// The build joins TypeBox into this file, since loading its hundreds of modules would add a quarter of a second to each start.
export { Type } from 'typebox';

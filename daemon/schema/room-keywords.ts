// The keywords that say how a room's state travels. They check no value, so a model that has them works in a method too.
import { notesOf } from './notes.js';
import { type JsonSchema, pointersIn, reachableFrom } from './pointers.js';
import { located } from './read.js';

/** Each keyword, with a function that says what is wrong with its value. */
export const ROOM_KEYWORDS: ReadonlyMap<string, (given: unknown) => string | undefined> = new Map([
  [
    'precision',
    (given: unknown) =>
      typeof given === 'number' && given >= 1e-15 && given <= 1e15
        ? undefined
        : `precision is ${typeof given === 'number' ? given : JSON.stringify(given)}, and must be a step above 0, such as 0.1`,
  ],
  [
    'visible',
    (given: unknown) =>
      given === 'owner' || given === 'server'
        ? undefined
        : `visible is ${JSON.stringify(given)}, and must be 'owner' or 'server'`,
  ],
]);

/** Checks these keywords in a part and takes them out, unless they are constraints of the app. */
export function dropRoomKeywords(
  part: JsonSchema,
  pointer: string,
  isConstraint: (name: string) => boolean,
): void {
  for (const [keyword, problemWith] of ROOM_KEYWORDS) {
    if (!(keyword in part) || isConstraint(keyword)) continue;
    const problem = problemWith(part[keyword]);
    if (problem !== undefined) throw new Error(located(pointer, problem));
    Reflect.deleteProperty(part, keyword);
  }
}

/** A result or a push is sent whole. So `visible: 'server'` in its schema would promise what nothing keeps. */
export function refuseServerFields(root: JsonSchema, warn: (problem: string) => void): void {
  const pointers = pointersIn(root);
  const libraries = [...pointers].filter(([part]) => notesOf(part).standard).map(([, pointer]) => pointer);
  for (const part of reachableFrom(root, [root])) {
    if (part.visible !== 'server') continue;
    const pointer = pointers.get(part)!;
    const problem = located(
      pointer,
      "visible: 'server' hides a field only in a room's state or player; leave the field out of this schema and its values",
    );
    // A library's schema could always carry notes of any name, and an app that has such a note must still start.
    if (libraries.some((outer) => `${pointer}/`.startsWith(`${outer}/`))) warn(problem);
    else throw new Error(problem);
  }
}

/** Only a room keeps the Map that the type of a `Type.Map` promises. A handler would get a plain object. */
export function refuseMaps(root: JsonSchema): void {
  for (const [part, pointer] of pointersIn(root))
    if (notesOf(part).mapKeys)
      throw new Error(
        located(pointer, "Type.Map works only in a room's state or player; use Type.Record here"),
      );
}

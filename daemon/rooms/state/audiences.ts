// Makes the types that clients get. Hidden fields are not in them, so the code that writes bytes cannot reach one.
import { tagOf } from './branches.js';
import { ShapeError } from './read-schema.js';
import { type Field, type ObjectType, type StateType, type UnionType, familyOf, typesFrom } from './types.js';

/** Who looks at what: all at the state, the others at a player, or the owner at its player. */
export type Audience = 'state' | 'others' | 'owner';

const fieldsIn = (type: StateType) =>
  typesFrom(type).flatMap((each) => (each.kind === 'object' ? each.fields : []));

/** Without a tag, a hidden field could decide the branch, or be taken for a visible field of another branch. */
function checkUnion(union: UnionType, path: string): void {
  for (const branch of union.branches) {
    const hasRival = union.branches.some(
      (other) => other !== branch && [familyOf(branch), 'json'].includes(familyOf(other)),
    );
    if (!hasRival || (branch.kind === 'object' && tagOf(union))) continue;
    const hidden = fieldsIn(branch).find((field) => field.visible);
    if (hidden)
      throw new ShapeError(
        `${path} is a union with the hidden field ${hidden.name}, so each of its branches must be an object with a visible tag, such as kind: Type.Literal('sword')`,
      );
  }
}

/** Returns a copy of the type, without the fields that the audience may not see. */
export function seenBy(audience: Audience, root: StateType, name: string): StateType {
  const sees = ({ visible }: Field) => !visible || (visible === 'owner' && audience === 'owner');
  const copies = new Map<StateType, StateType>();
  function copyOf(type: StateType, path: string): StateType {
    if (copies.has(type)) return copies.get(type)!;
    const copy = { ...type };
    copies.set(type, copy);
    if (copy.kind === 'object' || copy.kind === 'tuple') {
      const misplaced = audience === 'state' && copy.fields.find(({ visible }) => visible === 'owner');
      if (misplaced)
        throw new ShapeError(
          `${path}.${misplaced.name} is visible to its 'owner', and only a field in \`player\` has one`,
        );
      copy.unseen = new Set(copy.fields.filter((field) => !sees(field)).map((field) => field.name));
      copy.fields = copy.fields
        .filter(sees)
        .map((field) => ({ ...field, type: copyOf(field.type, `${path}.${field.name}`) }));
    } else if (copy.kind === 'list') {
      copy.hidesItems = !fieldsIn(type).every(sees);
      copy.head = copy.head.map((item, index) => copyOf(item, `${path}.${index}`));
      copy.item = copyOf(copy.item, `${path}.*`);
    } else if (copy.kind === 'record') copy.item = copyOf(copy.item, `${path}.*`);
    else if (copy.kind === 'union') {
      checkUnion(type as UnionType, path);
      copy.branches = copy.branches.map((branch) => copyOf(branch, path));
    }
    return copy;
  }
  return copyOf(root, name);
}

/** The fields of a player of which the owner sees more than the others. Returns `undefined` if there are none. */
export function ownPartOf(forOwner: ObjectType): ObjectType | undefined {
  const isPrivate = (field: Field) => [field, ...fieldsIn(field.type)].some(({ visible }) => visible);
  const fields = forOwner.fields.filter(isPrivate);
  return fields.length > 0 ? { kind: 'object', fields } : undefined;
}

import { join } from 'node:path';
import ts from 'typescript';
import manifest from '../../package.json' with { type: 'json' };
import { ROOT } from '../support/processes.js';

/** Each entry point's name, with the declarations that a user's compiler reads for it. */
function entryPoints(): [name: string, file: string][] {
  return Object.entries(manifest.exports).flatMap(([path, target]) => {
    if (typeof target === 'string') return [];
    const variants =
      'node' in target
        ? [
            ['', target.node],
            [' (browser)', target.default],
          ]
        : [['', target]];
    return variants.map(([note, { default: file }]) => [
      `pomelod${path.slice(1)}${note}`,
      join(ROOT, file.replace(/\.js$/, '.d.ts')),
    ]);
  });
}

/** Every export, and every member of ours that can be reached from one, under the shortest path to it. */
export function typedSurface(): string[] {
  const entries = entryPoints();
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    {
      module: ts.ModuleKind.NodeNext,
      strict: true,
      skipLibCheck: true,
      resolveJsonModule: true,
      types: [],
      lib: ['lib.es2023.d.ts'],
    },
  );
  const checker = program.getTypeChecker();
  const lines: string[] = [];
  const queue: [path: string, type: ts.Type][] = [];
  const seen = new Set<ts.Node>();
  const isNew = (node?: ts.Node) =>
    node !== undefined &&
    !seen.has(node) &&
    !node.getSourceFile().fileName.includes('node_modules') &&
    seen.add(node);

  for (const [name, file] of entries) {
    for (const exported of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(file)),
    )) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      lines.push(`${name}: ${exported.name}`);
      if (symbol.flags & ts.SymbolFlags.Type)
        queue.unshift([exported.name, checker.getDeclaredTypeOfSymbol(symbol)]);
      if (symbol.flags & ts.SymbolFlags.Value) queue.push([exported.name, checker.getTypeOfSymbol(symbol)]);
    }
  }
  const done = new Set<ts.Type>();
  for (const [path, type] of queue) {
    if (done.has(type) || !done.add(type)) continue;
    const isReference = (type as ts.ObjectType).objectFlags & ts.ObjectFlags.Reference;
    const isForeign = type.symbol?.declarations?.[0].getSourceFile().fileName.includes('node_modules');
    const parts = type.isUnionOrIntersection()
      ? type.types
      : isReference && isForeign
        ? checker.getTypeArguments(type)
        : [];
    for (const part of [...parts, type.getConstraint() ?? []].flat()) queue.push([path, part]);
    for (const member of type.isUnion() ? [] : type.getProperties()) {
      if (/^(#|__)/.test(member.name) || !isNew(member.declarations?.[0])) continue;
      lines.push(`${path}.${member.name}`);
      queue.push([`${path}.${member.name}`, checker.getTypeOfSymbol(member)]);
    }
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      if (!isNew(signature.declaration?.type ?? signature.declaration)) continue;
      for (const [index, parameter] of signature.parameters.entries())
        queue.push([`${path}(${index + 1})`, checker.getTypeOfSymbol(parameter)]);
      queue.push([`${path}()`, signature.getReturnType()]);
    }
  }
  return lines;
}

import { messageOf } from '../../protocol/errors.js';
import type { Config } from '../config/config.js';
import { readTextFile } from '../config/user-files.js';
import { SetupError } from '../setup-error.js';
import { type Rule, RuleSet, parseRule } from './rules.js';

function at<Result>(place: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw new SetupError(`${place}: ${messageOf(error)}`);
  }
}

/** One rule a line. Published lists start their comments with # or ;. */
function rulesInFile(path: string): Rule[] {
  return readTextFile(path, 'the block file')
    .split(/\r\n|\r|\n/)
    .flatMap((line, index) => {
      const text = line.split(/[#;]/, 1)[0]!.trim();
      return text === '' ? [] : at(`${path}:${index + 1}`, () => parseRule(text));
    });
}

/** The rules of the options `block` and `blockFile`. Throws a SetupError that says where a bad one stands. */
export function configuredRules({ block = [], blockFile }: Pick<Config, 'block' | 'blockFile'>): RuleSet {
  const listed = block.map((text) => at('block', () => parseRule(text)));
  const filed = blockFile === undefined ? [] : rulesInFile(blockFile);
  return at(blockFile ?? 'block', () => new RuleSet([...listed, ...filed]).checkSize());
}

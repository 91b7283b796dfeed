export interface BlockEntry {
  /** The rule, in its shortest form. */
  rule: string;
  /** Where the rule comes from: the daemon's options, the app's `blockList` function, or `add`. */
  source: 'config' | 'app' | 'live';
}

/** The addresses that may not connect. A rule is an address, a CIDR range, or a regular expression between slashes. */
export interface BlockList {
  /**
   * Adds a rule. It resolves when every node has the rule and has kicked the sessions that match. A bad rule fails
   * with `INVALID_INPUT`.
   *
   * @example
   * await ctx.blockList.add(ctx.session.address);
   */
  add(rule: string): Promise<void>;
  /**
   * Removes a rule that `add` made, and resolves to whether there was one. Rules from the options or from the app
   * stay.
   */
  remove(rule: string): Promise<boolean>;
  /** Resolves to the rules that are in force on this node. */
  list(): Promise<BlockEntry[]>;
}

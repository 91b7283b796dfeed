/** Changes for stock pomelo clients that cannot read what the others do. Our own SDKs are not affected. */
export interface StockOptions {
  /**
   * Writes plain UTF-8 in protobuf and in routes, which pomelo's Cocos client needs for emoji. By default, a client that
   * shakes hands like pomelo's browser client gets CESU-8, which that one needs.
   */
  utf8?: boolean;
  /** Sends a body that is not an object as `{ "value": body }`. pomelo's Unity client fails on any other body. */
  objectBodies?: boolean;
}

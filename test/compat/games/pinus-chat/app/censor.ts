import { IHandlerFilter, RouteRecord } from 'pinus';

export class Censor implements IHandlerFilter {
  constructor(private words: string[]) {}

  before(_route: RouteRecord, msg, session, next) {
    if (msg.text === ' ') return next(new Error('silence'));
    if (this.words.includes(msg.text)) {
      msg.text = '***';
      session.censored = true;
    }
    next(null);
  }

  after(err: Error, route: RouteRecord, _msg, session, resp, next) {
    if (session.censored) resp.warning = `Mind your words in ${route.method}`;
    next(err);
  }
}

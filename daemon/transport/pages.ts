import { readFileSync, statSync } from 'node:fs';
import type { RequestListener, ServerResponse } from 'node:http';
import send from 'send';
import { BROWSER_BUNDLE } from '../package-files.js';
import { SetupError } from '../setup-error.js';

const SDK_PATH = '/pomelod.js';

function answer(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${text}\n`);
}

/** Answers HTTP requests that are no WebSocket upgrade: from the `static` folder, or with a hint. */
export function createPages(folder: string | undefined): RequestListener {
  if (folder === undefined) {
    return (_request, response) => {
      response.setHeader('Upgrade', 'websocket');
      answer(
        response,
        426,
        'This is pomelod. Connect with a WebSocket, or serve pages here with --static FOLDER.',
      );
    };
  }
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SetupError(`static: ${folder} is not a folder`);
  }
  const sdk = readFileSync(BROWSER_BUNDLE);
  return (request, response) => {
    const path = request.url?.split('?')[0] ?? '/';
    response.setHeader('X-Content-Type-Options', 'nosniff');
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return answer(response, 405, 'Only GET and HEAD');
    if (path === SDK_PATH)
      return void response.writeHead(200, { 'Content-Type': 'text/javascript' }).end(sdk);
    send(request, path, { root: folder, dotfiles: 'ignore' })
      .on('error', () => (response.headersSent ? response.destroy() : answer(response, 404, 'Not found')))
      .pipe(response);
  };
}

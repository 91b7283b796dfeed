import { type IncomingMessage, type RequestListener, STATUS_CODES, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { unescape } from 'node:querystring';
import type { ClientWarnings } from '../base/log.js';
import { SetupError } from '../base/setup-error.js';
import { statOf } from '../config/user-files.js';
import { PrivateFiles } from './private-files.js';
import { loadSdkBundles } from './sdk-bundles.js';

function answer(response: ServerResponse, status: number, text = STATUS_CODES[status] ?? 'Error'): void {
  if (response.headersSent) response.destroy();
  else response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${text}\n`);
}

const explainPort: RequestListener = (_request, response) => {
  response.setHeader('Upgrade', 'websocket');
  answer(
    response,
    426,
    'This is pomelod. Connect with a WebSocket, or serve pages here with --static FOLDER.',
  );
};

/** Answers HTTP requests that are no WebSocket upgrade: from the `static` folder, or with a hint. */
export function createPages(folder: string | undefined, warnings: ClientWarnings): RequestListener {
  if (folder === undefined) return explainPort;
  if (!statOf(folder)?.isDirectory())
    throw new SetupError(`static: ${folder} is not a folder; name the one that holds index.html`);
  const send = createRequire(import.meta.url)('send') as typeof import('send');
  const bundles = loadSdkBundles();
  const privateFiles = new PrivateFiles(folder);
  if (privateFiles.holdsProject()) {
    const risk = 'so anyone can download the files that your own code reads or writes there';
    warnings.warn(
      { folder },
      `The static folder holds the project, ${risk}; keep the pages in a folder of their own`,
    );
  }

  const sendPage = async (request: IncomingMessage, response: ServerResponse) => {
    const path = request.url?.split('?')[0] ?? '/';
    response.setHeader('X-Content-Type-Options', 'nosniff');
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return answer(response, 405, 'Only GET and HEAD');
    const bundle = bundles.get(path);
    if (bundle) return bundle.send(request, response);
    const steps = join('.', unescape(path));
    if (steps.split(/[/\\]/).includes('..')) return answer(response, 403);
    const file = join(folder, steps).replace(/[/\\]+$/, '');
    if ((await privateFiles.includes(file)) || (await privateFiles.includes(join(file, 'index.html')))) {
      const remedy = 'to share a module or a proto file with pages, keep the pages in a folder of their own';
      warnings.warn({ file }, `Refused to serve one of the daemon's own files; ${remedy}`);
      return answer(response, 404);
    }
    send(request, path, { root: folder, dotfiles: 'ignore' })
      .on('error', ({ status = 500 }: { status?: number }) => answer(response, status))
      .pipe(response);
  };
  return (request, response) =>
    void sendPage(request, response).catch((err: unknown) => {
      warnings.warn({ err }, 'Failed to serve a page');
      answer(response, 500);
    });
}
